"""The CDF that Stan works out from a frailty's density, against SciPy's."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from stan_runs import load

import pystanfht as fht
from pystanfht.sampling.source import package_program, read_program

NORMAL = "square(z) * (-0.5 / theta) - 0.5 * log(2 * pi() * theta)"
WIDER_NORMAL = "square(z) * (-0.25 / theta) - 0.5 * log(4 * pi() * theta)"
LOGISTIC = "-z / sqrt(theta) - 2 * log1p_exp(-z / sqrt(theta)) - 0.5 * log(theta)"
LOG_GAMMA = "(z - exp(z) - log(theta)) / theta - lgamma(1 / theta)"
DENSITIES = {
    NORMAL: lambda centre, theta: stats.norm(centre, np.sqrt(theta)),
    WIDER_NORMAL: lambda centre, theta: stats.norm(centre, np.sqrt(2 * theta)),
    LOGISTIC: lambda centre, theta: stats.logistic(centre, np.sqrt(theta)),
    LOG_GAMMA: lambda centre, theta: stats.loggamma(1 / theta, centre + np.log(theta)),
}
HARNESS = """
functions {
#include functions/frailty.stan
}
data { int N; vector[N] sds; }
parameters { real<lower=0> theta; }
transformed parameters { vector[N] below = frailty_probability(sds * sqrt(theta), theta); }
model { target += sum(below); }
"""
SDS = np.sinh(np.linspace(-4, 4, 200))


def with_density(stan_text, density):
    assert NORMAL in stan_text
    return stan_text.replace(NORMAL, density)


def edit_density(folder, density):
    source = folder / "functions" / "frailty.stan"
    source.write_text(with_density(source.read_text(), density))


def loaded(folder, density=NORMAL):
    (folder / "harness.stan").write_text(HARNESS)
    program = read_program(folder / "harness.stan")
    program = replace(program, text=with_density(program.text, density))
    return load(program, {"N": len(SDS), "sds": SDS})


def largest_error(model, distribution):
    return max(
        abs(
            model._variables(np.log([[theta]]))["below"][0]
            - distribution(0, theta).cdf(SDS * np.sqrt(theta))
        ).max()
        for theta in (1e-4, 0.3, 1, 3)
    )


@pytest.mark.parametrize(
    ("density", "accuracy"),
    [(NORMAL, 1e-14), (WIDER_NORMAL, 1.3e-5), (LOGISTIC, 1e-6), (LOG_GAMMA, 1e-4)],
    ids=["normal", "wider normal", "logistic", "log gamma"],
)
def test_the_cdf_follows_an_edit_of_the_density(tmp_path, density, accuracy):
    assert largest_error(loaded(tmp_path, density), DENSITIES[density]) < accuracy


@pytest.mark.parametrize("df", [1, 2, 5, 100])
def test_the_cdf_of_a_t(tmp_path, df):
    def student(centre, theta):
        return stats.t(df, centre, np.sqrt(theta))

    stan = package_program(fht.Model.paper(frailty_df=df)).sources["functions/frailty.stan"]
    density = stan.partition("return ")[2].partition(";")[0].replace("df", f"{df}.0")
    assert largest_error(loaded(tmp_path, density), student) < 2e-6


def test_a_density_with_an_exponential_keeps_its_gradient_at_a_large_variance(tmp_path):
    _, gradient = loaded(tmp_path, LOG_GAMMA).log_density(np.log([[20.0], [100.0]]))
    assert np.isfinite(gradient).all()
