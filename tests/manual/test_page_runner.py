"""A wrong figure in a page of the manual fails, and Monte Carlo error does not."""

import pytest
from pages import compare, run_page

PRINTED = """\
The ratio is 1.23 (95% interval 1.08 to 1.39). Regression gives 1.24.

        Subjects  Events  Predicted
first        984   9,363      9,510
second       959  11,334     11,378
The difference is -0.52, and p is <0.001.
"""
ALLOWANCES = """\
<!-- within 0.02: ratio is ~ -->
<!-- within 4%: interval ~ to ~ -->
<!-- within 2%: # # ~$ -->
<!-- within 0.1: difference is ~ -->
"""


@pytest.mark.parametrize(
    ("right", "shown"), [("1.23", "1.26"), ("1.39", "1.34"), ("9,510", "9,400"), ("-0.52", "-0.6")]
)
def test_a_figure_may_move_only_with_an_allowance(right, shown):
    block = PRINTED.replace(right, shown)
    assert compare(block, PRINTED, ALLOWANCES) == ([], PRINTED)
    (fault,), _ = compare(block, PRINTED)
    assert fault.startswith(f"{shown} was printed as {right}")


@pytest.mark.parametrize(
    ("right", "shown"),
    [
        ("1.23", "1.27"),
        ("1.39", "1.48"),
        ("9,510", "9,900"),
        ("-0.52", "0.52"),
        ("1.24", "1.25"),
        ("1.24", "1.2"),
        ("95%", "94%"),
        ("9,363", "9,364"),
        ("<0.001", "0.001"),
        ("Regression", "The model"),
    ],
)
def test_a_wrong_figure_or_word_fails(right, shown):
    faults, renewed = compare(PRINTED.replace(right, shown), PRINTED, ALLOWANCES)
    assert (len(faults), renewed) == (1, PRINTED)


def test_a_block_may_quote_parts_in_their_order():
    assert not compare("Regression gives 1.24.\nsecond 959\n", PRINTED)[0]
    assert compare("second 959\nRegression gives 1.24.\n", PRINTED)[0]
    assert compare("second 95\n", PRINTED)[0]
    assert compare("", PRINTED)[0]
    assert compare("row 2 5\n", "row 1 4\nrow 2 5\n") == ([], "row 2 5\n")


def test_a_page_is_checked_and_renewed_after_python_and_shell(tmp_path):
    text = """\
```python
print("A third is", round(1 / 3, 3), "and a half is", 1 / 2)
```

<!-- within 0.01: third is ~ -->

```output
A third is {} and a half is {}
```

```csv title="two.csv"
id,time,event
a,3,1
a,9,0
b,9,0
```

```sh
pystanfht describe \\
    two.csv
```

```output
Subjects    {} (1 event-free)
```
"""
    page = tmp_path / "page.md"
    page.write_text(text.format(0.338, 0.6, 3))
    run = run_page(page, tmp_path / "run")
    assert [fault.partition(" in ")[0] for fault in run.faults] == [
        "0.6 was printed as 0.5",
        "3 was printed as 2",
    ]
    assert run.renewed == text.format(0.333, 0.5, 2)
