import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.formulas.expressions import Expression, Written
from jointmi.formulas.reading import parse, read_formula
from jointmi.formulas.untrusted import Untrusted
from tests.analysis.heard import codes, impute
from tests.analysis.imputed import with_missing

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(80, 3)), columns=["x", "y", "größe m"]).assign(
    e=RNG.integers(2, size=80),
    bits=RNG.integers(8, size=80),
    a=RNG.random(80) < 0.5,
    b=RNG.random(80) < 0.5,
    s=RNG.choice(["p&q", "r|s", "é"], 80),
)
JOINED = [
    "x >= 0 & e == 1",
    "x < -1 | x > 1 & e != 0",
    "0 < x < 1 | y > x",
    "s == 'p&q' | s == 'é' & `größe m` > 0",
    "a & x > 0",
    "x > 0 & a",
    "1 <= e | b",
    "~a & bits >= 4 & b",
    "(x > 0) & y < 0.5",
    "(x > 0 | y > 0) & e == 1",
    "not x > 0 & e == 1",
    "x > 0 | y > 0 and e == 1",
    "bits in [1, 2] & x + 1 > 2 * y",
    "a & s == 'r|s'",
]


def term(text):
    formula = f"y ~ I(1 * ({text}))"
    return jm.fit([DATA], formula, "linear").draws["estimate"].to_numpy()


def by_hand(values):
    fits = jm.fit([DATA.assign(k=1 * values)], "y ~ k", "linear")
    return fits.draws["estimate"].to_numpy()


@pytest.mark.parametrize("text", [*JOINED, "a & e == 0", "1 == e | b", "x == y | a"])
def test_expressions_join_comparisons_as_pandas_does(text):
    np.testing.assert_array_equal(Written(text)(DATA), DATA.eval(text, engine="python"))


@pytest.mark.parametrize("text", JOINED)
def test_so_do_the_terms_of_a_formula(text):
    np.testing.assert_allclose(term(text), by_hand(DATA.eval(text, engine="python")))


@pytest.mark.parametrize(
    "text",
    [
        "a & b == 0",
        "a | b != True",
        "a & b == (x > 0)",
        "(x > 0) & (y > 0) == b",
        "(a | b) == (e == 1)",
        "bits.astype(int) & 4 > 0",
        "2 == bits.astype(int) & 2",
    ],
)
def test_what_makes_sense_to_python_is_read_as_python_does(text):
    expected = eval(text, {}, dict(DATA.items()))
    np.testing.assert_array_equal(Written(text)(DATA), expected)
    np.testing.assert_allclose(term(text), by_hand(expected))


def test_a_term_that_only_python_would_read_so_is_warned_of():
    for right, warned in [("a & e == 0", 1), ("a & (e == 0)", 0), ("(a & e) == 0", 0)]:
        assert codes([DATA], f"y ~ I({right})", "linear") == ["needs_brackets"] * warned
    assert codes([DATA], "y ~ I(a & e == 1) + I(a & b == 0):x", "linear") == []


def test_logic_on_single_values_is_left_alone():
    np.testing.assert_allclose(term("e.map(lambda e: e in [1] and not e < 0)"), by_hand(DATA["e"]))


@pytest.mark.slow
def test_every_place_that_takes_an_expression():
    text, data = "x >= 0 & e == 1", with_missing(DATA[["x", "y", "e", "a"]], "x")
    blank = data.assign(k=np.nan, j=np.nan)
    imp = impute(blank, jm.FCS(derived={"k": f"1 * ({text})", "j": "y * (a & e == 0)"}))
    frame = imp.assign(again=text).complete(0)
    np.testing.assert_array_equal(frame["again"], frame.eval(text))
    np.testing.assert_array_equal(frame["k"], frame.eval(text))
    np.testing.assert_allclose(frame["j"], frame["y"] * frame.eval("a & e == 0"))
    sizes = jm.fit(imp, len, subset=text).draws["estimate"].to_numpy().ravel()
    assert sizes[0] == frame.eval(text).sum()
    moved = impute(data, jm.FCS("norm", shift={"x": "99 * (y > 0 & e == 1)"})).complete(0)
    np.testing.assert_array_equal(moved["x"] > 50, data.eval("x != x & y > 0 & e == 1"))
    formula = f"y ~ x + I({text})"
    built = impute(data, analysis=formula, family="linear")
    assert "no_compatible_model" not in [note.code for note in built.notes]
    assert jm.pool(jm.fit(built, formula, "linear")).test(f"I({text})").df_num == 1


def test_a_saved_formula_is_vetted_as_it_will_run():
    assert read_formula(Untrusted("y ~ I(x > 0 & e in [1])"), "yxe").columns == ("y", "x", "e")
    with pytest.raises(jm.SpecificationError, match="may hold code"):
        read_formula(Untrusted("y ~ I(x > 0 & e.map(str) == 1)"), "yxe")


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("Q()", "one column's name in quotes"),
        ("Q(x)", "one column's name in quotes"),
        ("poly(x, 0)", "gives no column"),
        ("e:poly(x, 0)", "gives no column"),
        ("I(x.mean())", "one value for each row"),
        ("offset(s)", "must be a number"),
        ("I(x > 0 && a)", "for R's &&"),
        ("I(1 == x | a)", "in brackets"),
        ("(1 | )", "a column after it"),
        ("(1 | bits/e)", "Nested and crossed random effects"),
        ("(x | bits:e)", "Nested and crossed random effects"),
        ("x + us(e | bits)", "Covariance structures"),
        ("cs(0 + e | bits)", "Covariance structures"),
    ],
)
def test_mistyped_formulas_are_explained(right, message):
    with pytest.raises(jm.SpecificationError, match=message):
        jm.fit([DATA], f"y ~ {right}", "linear")


@pytest.mark.parametrize("text", ["Q()", "[1, 2]", "None", "lambda: 1", "!a", "x >"])
def test_mistyped_expressions_are_refused(text):
    with pytest.raises(jm.SpecificationError):
        Written(text)(DATA)


@pytest.mark.parametrize("text", ["poly(x, 0)", "I('a')", "Surv(x, x)", "np.where(x > 0)"])
def test_a_term_of_an_imputation_model_needs_numbers_for_each_row(text):
    with pytest.raises(jm.SpecificationError, match="must give"):
        Expression(parse(text), {"x": DATA["x"]})
