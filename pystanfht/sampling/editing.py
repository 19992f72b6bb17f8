"""Check a Stan program that the user has edited."""

import warnings

import numpy as np

from ..definition.problem import Problem
from ..definition.specification import Specification
from ..errors import InputError, listed, option
from ..integration.expansion import Expansion
from ..integration.rule import Rule
from .engines.base import GENERATED, Engine
from .settings import Settings
from .source import Program, family_program, main_file, plain_program, program_of
from .stan_data import NO_SPELLS, data_for, event_times


def chosen_program(model: Specification, settings: Settings) -> tuple[Program, bool]:
    """The program to sample, and whether by the latent method. An edited plain one has its own."""
    is_latent = settings.is_latent(model)
    program = program_of(model, is_latent)
    return program, program.is_only_latent if program.is_plain else is_latent


def check_edits(problem: Problem, settings: Settings, engine: Engine) -> None:
    model = problem.model
    program, is_latent = chosen_program(model, settings)
    engine.check_syntax(program)
    if program.is_plain and not model.is_from_paper:
        raise InputError(
            f"{model.stan_file} holds only the paper's models, and this one has options of the "
            f"wider family. Export this model, and edit that copy of {main_file(model)}."
        )
    unedited = plain_program(model, is_latent) if program.is_plain else family_program(model)
    _check_contract(problem, program, unedited)
    if problem.has_blurred_terms and not program.mentions["standard_log_area"]:
        raise InputError(
            f"{model.stan_file} cannot take a stationary first gap or rounded times. Fit it as "
            "the paper's model (--paper, or Model.paper), or with "
            f"{option('first_gap', 'renewal')} and {option('rounding', 'gaps')}. Or export with "
            "the options that you want, and carry your edit over."
        )
    method = "latent" if is_latent else "marginal"
    if settings.method not in ("auto", method):
        warnings.warn(
            f"{model.stan_file} holds only the {method} method, so that is used. Both have the "
            f"same posterior. For the other, export with {option('method', settings.method)}.",
            stacklevel=2,
        )


def _check_contract(problem: Problem, program: Program, unedited: Program) -> None:
    """The edited program must keep the package's variables, and ask for no data that we lack."""
    model = problem.model
    must_be_a_copy = (
        f"For this model the edited program must be a copy of {main_file(model)}, with the "
        "variables that it came with. If it was exported for other options, export this model."
    )
    if program.is_tied != unedited.is_tied:
        raise InputError(must_be_a_copy)
    results = [name for name in model.parameters if name in unedited.output_words]
    lost = [name for name in unedited.parameters if name not in program.parameters]
    lost += [name for name in (*results, *GENERATED) if name not in program.output_words]
    if model.frailty_df and not program.mentions["df"]:
        lost.append("df")
    if lost:
        names = listed(list(dict.fromkeys(lost)))
        raise InputError(f"{model.stan_file} no longer declares {names}. {must_be_a_copy}")

    reserved = set(unedited.declared("data"))
    if program.can_simulate:
        reserved |= set(NO_SPELLS)
    if taken := [name for name in problem.extra_data if name in reserved]:
        raise InputError(f"The program's own data already has {listed(taken)}. Rename yours.")
    supplied = set(_any_data(problem, program))
    # The priors of a part that this model lacks are not for it.
    supplied &= {
        *unedited.declared("data"),
        *problem.extra_data,
        *event_times(problem),
        "rho_concentration",
    }
    supplied |= set(NO_SPELLS)
    if missing := [name for name in program.declared("data") if name not in supplied]:
        raise InputError(
            f"The program declares {listed(missing)}. Give it in {option('extra_data')}, or the "
            "options that the program was exported for."
        )


def _any_data(problem: Problem, program: Program) -> dict:
    expansion = Expansion(np.empty((0, 1)), np.empty(0), 0)
    blank = Rule(np.zeros(problem.subject_count), expansion=expansion)
    return data_for(program, problem, blank)


def check_extra_shapes(problem: Problem, program: Program) -> None:
    """stanli would take a transposed matrix, and scramble it."""
    known = _any_data(problem, program)
    for name in set(problem.extra_data) & set(program.declared("data")):
        shape = np.shape(known[name])
        sizes = [
            int(size) if size.isdigit() else known.get(size) for size in program.sizes_of(name)
        ]
        # A size that is an expression is left to Stan.
        if None not in sizes and tuple(sizes) != shape and np.size(known[name]):
            raise InputError(
                f"The program declares {name} with shape {tuple(sizes)}, but the extra data has "
                f"shape {shape}."
            )
