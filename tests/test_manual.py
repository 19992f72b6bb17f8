"""Every page of the manual runs as written, and prints the numbers that it shows."""

import pytest
from pages import MARKS, ROOT, ran

pytestmark = MARKS
PAGES = ["../README.md", *sorted(page.name for page in (ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("name", PAGES)
def test_the_page_shows_what_it_prints(name):
    faults = ran(name).faults
    assert not faults, "\n".join(faults)
