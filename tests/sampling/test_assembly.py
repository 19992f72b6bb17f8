"""A program that is put together from parts holds what its model needs, and no more."""

import re
from dataclasses import replace

import pytest
from family import MEMBERS
from leavers import HAZARDS

import pystanfht as fht
from pystanfht.sampling.source import STAN_FOLDER, package_program

# A word that only one part's Stan has, by that part's option.
MARKS = {
    "frailty_df": "df",
    "random_x0": "theta3",
    "spread": "spread",
    "weights": "delta",
    "sparse": "component_sd",
}


@pytest.mark.parametrize("name", MEMBERS)
def test_a_program_holds_only_its_own_parts_and_reads_all_its_data(name):
    member = MEMBERS[name]
    program = package_program(member.model())
    for option, word in MARKS.items():
        assert bool(program.mentions[word]) == (option in member.options)
    assert bool(program.mentions["gamma"]) == ("gamma" in member.truth)
    assert [name for name in program.declared("data") if program.mentions[name] < 2] == []
    assert not re.search(r"// <\w|//%|/\*\{", program.text)


@pytest.mark.parametrize("options", [{}, {"rounding": "times"}, {"frailty": "none"}])
def test_an_exports_opening_names_no_file_that_it_lacks(options):
    sources = package_program(fht.Model.paper(**options)).sources
    opening = next(iter(sources.values())).partition("functions {")[0]
    named = set(re.findall(r"^//   ([\w/]+\.stan)", opening, re.MULTILINE))
    assert {"data.stan", "functions/hitting_time.stan"} <= named <= set(sources)


def test_every_stan_file_serves_some_model():
    models = [member.model() for member in MEMBERS.values()] + [
        fht.Model.paper(),
        fht.Model.paper(site="x", hazards=HAZARDS),
        fht.Model.paper("dose", trend="1", changing=("dose",)),
    ]
    models += [replace(model, rounding="times") for model in models]
    programs = [
        package_program(model, is_latent, is_export=True)
        for model in models
        for is_latent in (False, True)
    ]
    used = {path for program in programs for path in program.files}
    used |= {
        STAN_FOLDER / "parts" / str(part.stan_file) for model in models for part in model.parts
    }
    assert set(STAN_FOLDER.rglob("*.stan")) - used == set()
