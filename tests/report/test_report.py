"""Reports stand alone, say what was found, and keep users' text as text."""

import base64
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandas as pd
import pytest
from conftest import quiet_fit, single_component, with_groups
from made_up import saved

import pystanfht as fht
from pystanfht.cli import outputs
from pystanfht.definition.arms import evident_arm
from pystanfht.refitting.sensitivity import PRIMARY, Sensitivity

MARKUP = "<i>$\\x$&amp;{{7*7}}"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += f" {data}"

    def figures(self):
        """The text in each image."""
        images = [address for address in self.addresses if address.startswith("data:image")]
        trees = [ElementTree.fromstring(base64.b64decode(a.partition(",")[2])) for a in images]
        return ["".join(tree.itertext()) for tree in trees]


def report(fits, tmp_path, **options):
    fht.write_report(fits, tmp_path / "report.html", **options)
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert not page.tags & {"script", "i"}
    return page


@pytest.fixture(scope="module")
def awkward_fit():
    table = single_component(24, seed=1)
    instant = pd.DataFrame({"id": 98, "time": 0, "event": [1, 0], "x": 0.0})
    table = pd.concat([table, instant], ignore_index=True)
    table["arm"] = (table["id"] % 2).map({0: MARKUP, 1: "a"})
    table.loc[table["id"] == 3, "x"] = None
    table = table.assign(id=MARKUP + table["id"].astype(str)).rename(columns={"x": "<i>$x$"})
    events = fht.read_events(table, complete="<i>$x$")
    return quiet_fit(fht.Model.paper("arm + `<i>$x$`", "1"), events, chains=2, draws=30, warmup=30)


def test_the_report_of_a_fit(mixture_fit, tmp_path):
    page = report(mixture_fit, tmp_path)
    assert len(page.figures()) == 9 + mixture_fit.loo()["flagged"].any()
    weight = mixture_fit.summary().iloc[-1]
    facts = [
        "{mean:.3f} {sd:.3f} {hdi_low:.3f} to {hdi_high:.3f}".format(**weight),
        f"{mixture_fit.criteria()['dic']:.1f}",
        f"The largest R-hat is {mixture_fit.summary()['r_hat'].max():.3f}",
        "Inverse gamma with shape 1 and scale 1",
        "Nothing was dropped",
        "seed 1",
        f"stanli {mixture_fit.info['versions']['stanli']}",
    ]
    assert [fact for fact in facts if fact not in page.text] == []
    with pytest.raises(fht.InputError, match="already exists"):
        fht.write_report(mixture_fit, tmp_path / "report.html")


def test_users_text_doubts_and_losses_are_shown_as_they_are(awkward_fit, tmp_path):
    page = report(awkward_fit, tmp_path, subgroups="<i>$x$", anchored=False)
    assert "say less than they seem to. The model has no interaction" in page.text
    assert f"The regression leaves out subject {MARKUP}98" in page.text
    assert f"commonest value of each covariate: arm = {MARKUP}" in page.text
    assert f"categorical: {MARKUP}" in page.text
    assert f"for missing values in '<i>$x$': subject {MARKUP}3" in page.text
    assert all(doubt in page.text for doubt in awkward_fit.warnings)
    assert "Are there enough draws? No." in page.text
    assert sum(MARKUP in text for text in page.figures()) >= 3


def test_each_number_and_doubt_has_its_place_on_the_page(tmp_path):
    fit = saved("format_4")
    draws, criteria = (fit.posterior.groups[name] for name in ("posterior", "criteria"))
    values = {"dic": 1.0, "dic_mcse": 2.0, "p_d": 3.0, "lpml": 4.0, "lpml_mcse": 5.0}
    fit = with_groups(
        fit, posterior=draws.assign(beta=draws["beta"] + 1), criteria=criteria.assign(values)
    )
    fit = replace(fit, posterior=replace(fit.posterior, info=fit.info | {"warmup": 77}))
    page = report(replace(fit, warnings=[MARKUP]), tmp_path)
    facts = [
        "Recurrent events in 20 subjects, by arm",
        f"There is reason to doubt this fit. {MARKUP}",
        "wanders at random from 10,",
        "when it falls to 3.9,",
        "Mean SD 95% HPD Mean SD 95% HPD Intercept 1.352 0.224",
        "These criteria cannot be trusted. not converged",
        "DIC (lower is better) 1.0, with Monte Carlo error 2.0 and 3.0 effective",
        "LPML (higher is better) 4.0, with Monte Carlo error 5.0",
        "LOO elpd (higher is better) -399.4, with 1.7 effective parameters and 6 flagged",
        "Poisson-gamma -411.6 +12.2 (7.6)",
        "2 chain(s) of 20 draws after 77 of warm-up",
    ]
    assert [fact for fact in facts if fact not in page.text] == []
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall('class="first clear">(.*?)<', html) == ["1.091"]
    assert 'class="verdict bad"' in html


def test_the_report_of_refits_gives_each_ones_doubts(tmp_path):
    fit = saved("format_4")
    refits = Sensitivity({"tolerance": {PRIMARY: fit, "loose": replace(fit, warnings=[MARKUP])}})
    assert f"reason to doubt \u201cloose\u201d. {MARKUP}" in report(refits, tmp_path).text


@pytest.mark.parametrize("arm", ["treated", "TRT01P", "study_arm", "group"])
def test_the_arm_is_preferred_to_other_categories(arm):
    columns = {name: pd.Series([0, 1]) for name in ("age_group", "pharmacy", arm)}
    assert evident_arm(columns) == arm
    del columns[arm]
    assert evident_arm(columns) is None


def test_the_barest_fit_still_has_its_figures(tmp_path):
    rows = pd.DataFrame({"id": [1, 1, 2, 3], "time": [0.25, 3.5, 2, 0], "event": [1, 0, 0, 0]})
    events = fht.read_events(rows, unit="exact")
    fit = quiet_fit(fht.Model.paper(structure="CS-N"), events, chains=1, draws=20, warmup=20)
    assert len(report(fit, tmp_path).figures()) >= 6


def test_the_report_of_a_comparison(mixture_fit, single_fit, tmp_path):
    doubted = replace(single_fit, warnings=[MARKUP])
    page = report({"single": doubted, MARKUP: mixture_fit}, tmp_path)
    assert f"reason to doubt \u201csingle\u201d. {MARKUP}" in page.text
    assert f"DIC, LPML and LOO all prefer \u201c{MARKUP}\u201d." in page.text
    assert f"{single_fit.criteria()['lpml']:.1f}" in page.text
    assert len(page.figures()) == 5


def test_a_fit_prints_in_a_terminal_and_a_notebook(awkward_fit):
    notebook = Page(awkward_fit._repr_html_())
    assert "i" not in notebook.tags
    for text in (str(awkward_fit), notebook.text):
        assert all(part in text for part in ("theta2", "DIC", "Dropped 1", awkward_fit.warnings[0]))
    assert max(map(len, str(awkward_fit).partition("\nparameter")[2].splitlines()[:10])) <= 100


def test_a_report_that_fails_does_not_cost_the_fit(awkward_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "write_fit_report", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="report could not be made"):
        outputs.write_results(awkward_fit, tmp_path, overwrite=False)
    assert fht.load(tmp_path).model == awkward_fit.model
