"""The report in Chromium, which must be on the PATH: on a laptop, on a phone and on paper."""

import re
import shutil

import pytest
from conftest import ARMS

import pystanfht as fht

pytestmark = pytest.mark.second_tier
# A4 within the page's margins, in CSS pixels.
PAPER = 680
SCROLLS = "tables => tables.filter(table => table.scrollWidth > table.clientWidth + 1).length"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "Install Chromium, as .ci/run does."
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path)


@pytest.fixture(scope="module", params=["three_arm_fit", "mixture_fit"])
def page(request, browser, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    options = {"days": [30, 60, 90]} if request.param == "three_arm_fit" else {}
    fht.write_report(request.getfixturevalue(request.param), path, **options)
    page = browser.new_page()
    page.goto(path.as_uri())
    return page


def show(page, width, media="screen"):
    page.emulate_media(media=media)
    page.set_viewport_size({"width": width, "height": 900})
    return page.evaluate("document.documentElement.scrollWidth")


def fold(page, is_open):
    page.locator("details").evaluate_all("(all, open) => all.forEach(d => d.open = open)", is_open)


def test_the_answer_is_on_the_first_screen(page):
    fold(page, is_open=False)
    show(page, 1280)
    answer = page.locator("#answer")
    box, text = answer.bounding_box(), answer.inner_text()
    assert box["y"] + box["height"] <= 900 and answer.locator(".verdict").last.is_visible()
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.locator("script").count() == 0
    if "by arm" in page.title():
        assert all(part in text for part in [*ARMS, "Negative binomial", "Patient-years"])
        assert answer.locator("table").count() == answer.locator("img").count() == 1
    assert not page.locator(".estimates").is_visible()


def test_nothing_overflows_on_a_phone(page):
    fold(page, is_open=True)
    assert show(page, 360) == 360
    assert page.locator("#answer .scroll").evaluate_all(SCROLLS) == 0


@pytest.mark.parametrize(("is_open", "most_pages"), [(False, 3), (True, 12)])
def test_it_prints_the_main_part_and_any_open_sections(page, is_open, most_pages):
    fold(page, is_open)
    assert show(page, PAPER, "print") == PAPER
    assert page.locator("#estimates").is_visible() == is_open
    assert page.locator(".scroll:visible").evaluate_all(SCROLLS) == 0
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= most_pages
