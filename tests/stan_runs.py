"""Stan programs with their data, on either engine."""

from pystanfht.sampling.engines import open_engine
from pystanfht.sampling.source import package_program


def load(program, data, engine="embedded"):
    """On CmdStan a program of the family is threaded, so that all its tests share one build."""
    return open_engine(engine, threads=2 if engine == "cmdstan" else 1).load(program, data)


def load_package_program(problem, data, engine="embedded"):
    return load(package_program(problem.model, bool(data["latent"])), data, engine)


def variables_at(model, free):
    """Every variable at one unconstrained point, on the embedded engine."""
    output = model.program.outward(model._variables(free[None]))
    return {name: values[0] for name, values in output.items()}


def density_at(model, free):
    return model.log_density(free[None])[0][0]
