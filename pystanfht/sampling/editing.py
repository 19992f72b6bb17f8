"""Check a Stan program that the user has edited."""

import warnings

import numpy as np

from ..errors import InputError, listed, option
from ..integration.rule import Rule
from ..model.observation import Kind
from ..model.priors import VARIANCES, variance_prior
from ..model.problem import Problem
from ..model.specification import Specification
from .engines.base import GENERATED, Engine
from .settings import Settings
from .source import Program, family_program, main_file, own_program, program_of
from .stan_data import stan_data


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
    own = own_program(model, is_latent) if program.is_plain else family_program(model)
    _check_contract(model, program, own)
    _check_priors_are_read(model, program)
    _check_terms_are_read(problem, program)
    method = "latent" if is_latent else "marginal"
    if settings.method not in ("auto", method):
        warnings.warn(
            f"{model.stan_file} holds only the {method} method, so that is used. Both have the "
            f"same posterior. For the other, export with {option('method', settings.method)}.",
            stacklevel=2,
        )


def _check_contract(model: Specification, program: Program, own: Program) -> None:
    lost = [name for name in own.parameters if name not in program.parameters]
    lost += [name for name in (*own.results, *GENERATED) if name not in program.output_words]
    is_tied = [not (one.is_plain or "k_variances" in one.parameters) for one in (program, own)]
    if lost or is_tied[0] != is_tied[1]:
        raise InputError(
            f"{model.stan_file} no longer declares {listed(list(dict.fromkeys(lost)))}. "
            * (is_tied[0] == is_tied[1])
            + f"For this model the edited program must be a copy of {main_file(model)}, with the "
            "variables that it came with."
        )
    # Python supplies the family's data to every program.
    given, usual = model.extra_data or {}, family_program(model).declared("data")
    if taken := [name for name in given if name in usual]:
        raise InputError(f"The program's own data already has {listed(taken)}. Rename yours.")
    if missing := [name for name in program.declared("data") if name not in {*usual, *given}]:
        raise InputError(
            f"The program declares {listed(missing)}. Give it in {option('extra_data')}."
        )


def _check_priors_are_read(model: Specification, program: Program) -> None:
    """An early export would take these priors' numbers, and read them as other priors."""
    words = program.mentions
    # One mention is only the declaration.
    has_centres = max(words["alpha_intercept_prior"], words["beta_intercept_prior"]) > 1
    is_log_normal = any(variance_prior(model.priors, name).is_log_normal for name in VARIANCES)
    if (model.priors.intercept_sd and not has_centres) or (
        is_log_normal and not words["lognormal_lpdf"]
    ):
        raise InputError(
            f"{model.stan_file} cannot take weak or log-normal priors: it lacks the lines that "
            "read them. Fit it with the paper's priors (--priors paper), or export the program "
            "again and carry your edit over."
        )


def _check_terms_are_read(problem: Problem, program: Program) -> None:
    """A program that lacks some kind of term would take it for one of the paper's."""
    words = program.mentions
    has_new_kinds = problem.terms["kind"].max() > Kind.DENSITY
    is_early = words["gap_exact"] > 1  # one mention is only the declaration
    if (has_new_kinds and (is_early or not words["standard_log_area"])) or (
        is_early and problem.events.once_a_day
    ):
        raise InputError(
            f"{problem.model.stan_file} cannot take a stationary first gap or rounded times"
            f"{', or once_a_day' * is_early}. Fit it with {option('first_gap', 'renewal')} and "
            f"{option('rounding', 'gaps')}, or export with the options that you want, and carry "
            "your edit over."
        )


def check_extra_shapes(problem: Problem, program: Program) -> None:
    """stanli would take a transposed matrix, and scramble it."""
    known = stan_data(problem, Rule(np.zeros(problem.subject_count)))
    for name in set(problem.extra_data) & set(program.declared("data")):
        written, shape = program.sizes_of(name), np.shape(known[name])
        sizes = [int(size) if size.isdigit() else known.get(size) for size in written]
        # A size that is an expression is left to Stan.
        if None not in sizes and tuple(sizes) != shape and np.size(known[name]):
            raise InputError(
                f"The program declares {name} with shape {tuple(sizes)}, but the extra data has "
                f"shape {shape}."
            )
