"""The pages on the model lead where they say, and the paper's tutorial shows what it claims."""

import re

import pytest
from pages import MARKS, ROOT, ran

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("benchmarks/**/*.md")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_each_link_leads_to_a_file_and_its_heading(page):
    links = re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            assert anchor in anchors(target), f"{name}#{anchor}"


def test_contributors_find_each_name_in_the_file_that_is_given():
    text = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    places = re.findall(r"`(\w+)` in \[[^\]]+\]\(([^)]+)\)", text)
    assert {"gap_log_lik", "compute_criteria", "anchored_effects"} <= {name for name, _ in places}
    for name, path in places:
        definition = rf"^(?: *(?:def|vector|matrix) {name}\(|{name}\b.* = )"
        assert re.search(definition, (ROOT / path).read_text(encoding="utf-8"), re.M), (name, path)


class TestThePapersAnalysis:
    pytestmark = MARKS

    def test_every_picture_is_drawn(self):
        assert len(list(ran("paper.md").folder.glob("images/*.png"))) == 12

    def test_one_class_is_warned_of(self):
        assert any(
            "no event" in warning for warning in ran("paper.md").variables["single"].warnings
        )
