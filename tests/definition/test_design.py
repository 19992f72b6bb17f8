import numpy as np
import pandas as pd
import pytest

import pystanfht as fht
from pystanfht.definition.design import Design
from pystanfht.definition.formula_traps import formula_traps
from pystanfht.definition.problem import Problem

RNG = np.random.default_rng(1)
SUBJECTS = pd.DataFrame(
    {
        "id": [f"P{i:02d}" for i in range(30)],
        "bmi": RNG.normal(31, 6, 30),
        "fasting insulin": RNG.lognormal(2, 0.7, 30),
        "arm": ["a", "b", "c"] * 10,
        "sex": [0, 1] * 15,
    }
)


def rows(**changes):
    subjects = SUBJECTS.assign(**changes)
    parts = [subjects.assign(time=5, event=1), subjects.assign(time=9, event=0)]
    return pd.concat(parts, ignore_index=True)


def design(formula, **changes):
    return Design(formula, fht.read_events(rows(**changes)).subjects)


def test_terms_and_scales():
    built = design("arm + log(`fasting insulin`) + sex")
    assert built.terms == ["Intercept", "arm[T.b]", "arm[T.c]", "log(`fasting insulin`)", "sex"]
    insulin = np.log(SUBJECTS["fasting insulin"])
    np.testing.assert_allclose(built.standardised[:, 3], (insulin - insulin.mean()) / insulin.std())
    raw = np.column_stack(
        [np.ones(30), SUBJECTS.arm == "b", SUBJECTS.arm == "c", insulin, SUBJECTS.sex]
    )
    np.testing.assert_array_equal(built.standardised[:, [0, 1, 2, 4]], raw[:, [0, 1, 2, 4]])
    np.testing.assert_allclose(raw @ built.to_user, built.standardised)


@pytest.mark.parametrize("formula", ["bmi + sex", "arm * bmi", "sex * bmi * `fasting insulin`"])
def test_shifting_and_rescaling_leave_the_standardised_matrix_alone(formula):
    moved = design(formula, bmi=(SUBJECTS["bmi"] - 31) / 6, sex=SUBJECTS["sex"] + 1)
    np.testing.assert_allclose(moved.standardised, design(formula).standardised, atol=1e-9)


@pytest.mark.parametrize(
    "formula",
    [
        "bmi + I(bmi**2)",
        "I(bmi**3) + I(bmi * bmi) + bmi",
        "poly(bmi, 2, raw=True)",
        "bmi + I((bmi - 30)**2) + I(`fasting insulin` > 8)",
        "arm * (bmi + I(bmi**2))",
        "arm + arm:bmi",
        "bmi + `fasting insulin` + I(bmi * `fasting insulin`)",
    ],
)
def test_a_polynomial_does_not_depend_on_the_origin(formula):
    built, as_year = design(formula), design(formula, bmi=SUBJECTS["bmi"] + 1980)
    np.testing.assert_allclose(as_year.standardised, built.standardised, atol=1e-5)
    assert np.linalg.cond(built.standardised) < 100


def test_a_polynomial_in_a_log_does_not_depend_on_the_unit():
    built, other = (design("log(x) + I(log(x)**2)", x=SUBJECTS["bmi"] * unit) for unit in (1, 1e3))
    np.testing.assert_allclose(other.standardised, built.standardised, atol=1e-7)


@pytest.mark.parametrize("term", ["log(bmi)", "exp(bmi / 10)", "I(bmi > 30)", "I(1 / bmi)"])
def test_other_terms_beside_their_column_are_only_standardised(term):
    np.testing.assert_allclose(
        design(f"bmi + {term}").standardised[:, 2], design(term).standardised[:, 1], atol=1e-9
    )


@pytest.mark.parametrize("name", ["center", "scale", "log", "I", "np"])
def test_a_column_may_have_a_functions_name(name):
    call = "np.log(bmi)" if name == "np" else f"{name}(bmi)"
    built = design(f"{name} + {call}", **{name: SUBJECTS["sex"]})
    assert built.terms == ["Intercept", name, call]
    np.testing.assert_array_equal(built.matrix, design(f"sex + {call}").matrix)
    one = built.on(SUBJECTS.assign(**{name: SUBJECTS["sex"]})[3:4])
    np.testing.assert_allclose(one.matrix, built.matrix[3:4])


@pytest.mark.parametrize(
    "formula", ["(a + b)**2", "a * b", "I(1 * (a > 0) + (b > 0))", "I((a > 0) | (b > 0))"]
)
def test_sound_formulas_are_not_taken_for_traps(formula):
    assert list(formula_traps(formula)) == []


@pytest.mark.parametrize("dtype", ["int8", "Int64", object, str])
def test_numbers_are_numbers_however_they_are_stored(dtype):
    age = pd.Series(np.arange(40, 70))
    built, plain = (design("I(age**2)", age=age.astype(kind)) for kind in (dtype, float))
    np.testing.assert_array_equal(built.standardised, plain.standardised)


def test_numerals_can_be_declared_categories():
    assert design("C(stage)", stage=["1", "2", "3+"] * 10).terms[-1] == "C(stage)[T.3+]"


def test_the_reference_level_can_be_chosen():
    assert design("C(arm, Treatment('b'))").terms[1].endswith("[T.a]")
    ordered = pd.Categorical(SUBJECTS["arm"], ["c", "unused", "a", "b"])
    assert design("arm", arm=ordered).terms == ["Intercept", "arm[T.a]", "arm[T.b]"]


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        ("weight", {}, "'weight'.*bmi"),
        ("log(weight)", {}, "'weight'"),
        ("bmi", {"bmi": SUBJECTS["bmi"].mask(SUBJECTS.index == 3)}, "'bmi' has missing.*P03"),
        ("log(sex)", {}, r"'log\(sex\)' is not a finite number.*P00"),
        ("x", {"x": ["<0.5"] * 20 + list("0123456789")}, r"'<0.5'.*C\(x\)"),
        ("C(arm, levels=['a', 'b'])", {}, "outside of the nominated levels"),
        ("log(arm)", {}, "Cannot evaluate"),
        ("site", {"site": "X"}, "'site' is the same"),
        ("bmi + twice", {"twice": 2 * SUBJECTS["bmi"]}, "'twice' is collinear"),
        ("age", {"age": ["4O", *map(str, range(29))]}, "'age' mostly holds numbers.*4O.*P00"),
    ],
)
def test_faults_in_covariates_are_named(formula, changes, message):
    with pytest.raises(fht.InputError, match=message):
        fht.Model.paper(formula).fit(rows(**changes))


def test_a_changing_covariate_is_refused_only_when_used():
    table = rows()
    table.loc[4, "bmi"] = 99
    assert len(Problem(fht.Model.paper("sex"), fht.read_events(table)).designs["beta"].terms) == 2
    with pytest.raises(fht.InputError, match="'bmi' changes within subject P04"):
        fht.Model.paper("sex", barrier="bmi").fit(table)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"volatility": "y ~ x"}, "terms only"),
        ({"volatility": "x - 1"}, "intercept"),
        ({"volatility": "I(x^2)"}, "instead of"),
        ({"volatility": "I((x > 1) + (x > 2))"}, "adding comparisons"),
        ({"volatility": "I((a > 0) * (b > 0) + (c > 0))"}, "adding comparisons"),
        ({"barrier": "I(2 * (~(a > 0) + ((b > 0) & (c > 0))))"}, "adding comparisons"),
        ({"volatility": "bmi + bmi**2"}, r"write I\(bmi\*\*2\)"),
        ({"volatility": "arm * (log(x) + log(x)^3)"}, r"write I\(log\(x\)\*\*3\)"),
        ({"weights": "bmi * bmi"}, r"write I\(bmi\*\*2\)"),
        ({"volatility": "x +"}, "Cannot read"),
        ({"volatility": "print(x)"}, "not allowed"),
        ({"volatility": "poly(x, 10**9)"}, "under 200"),
        ({"volatility": "I(x + 9**9**9)"}, "as a number"),
        ({"barrier": "I(x.real)"}, "not allowed"),
        ({"structure": "CS"}, "CS-C-FV, CS-I-FV, CS-I, CS-N"),
        ({"structure": "CS-N", "components": 2}, "one component"),
        ({"x0": 3.9}, "x0 must be above"),
        ({"tolerance": 0.1}, "tolerance"),
    ],
)
def test_bad_models_are_refused(arguments, message):
    with pytest.raises(fht.InputError, match=message):
        fht.Model.paper(**arguments)


def test_bad_priors_are_refused():
    with pytest.raises(fht.InputError, match="theta_scale"):
        fht.Priors(theta_scale=0)
