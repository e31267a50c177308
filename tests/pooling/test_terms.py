"""Terms as users type them, and terms that jump."""

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.analysis.heard import heard
from tests.analysis.reference import fit_family


@pytest.mark.parametrize(
    ("typed", "rows"),
    [
        ("bs(z,df=4)", 4),
        ("I(z**2)", 1),
        ("{z*w}", 1),
        ('C(g,contr.treatment("b"))', 2),
        ('C(g,levels=["c","a","b"])', 2),
        ("I(count.isin([1,2]))", 1),
        ("poly(z,2) : g", 4),
    ],
)
def test_a_term_is_found_as_it_was_typed(typed, rows):
    main = " + poly(z,2) + g" if ":" in typed else ""
    assert jm.pool(fit_family("linear", f"x{main} + {typed}")).test(typed).df_num == rows


def test_order_and_spacing_do_not_matter_but_the_term_does():
    pooled = jm.pool(fit_family("linear", "x * g + I(z**2)"))
    assert pooled.test("g:x") == pooled.test("x:g")
    expected = pooled.contrast("I(z ** 2) - x").to_numpy()
    for contrast in ("I(z**2)-x", {"I(z**2)": 1, "x": -1}):
        np.testing.assert_array_equal(pooled.contrast(contrast), expected)
    for action in (lambda: pooled.test("I(z**3)"), lambda: pooled.contrast({"g": 1})):
        with pytest.raises(jm.SpecificationError, match="Unknown term"):
            action()


def pooled_on(term, whole):
    rng = np.random.default_rng(0)
    age, z = rng.uniform(40, 90, 400), rng.normal(size=400)
    age = age.round() if whole else age
    frame = pd.DataFrame({"age": age, "z": z, "y": age / 50 + (age >= 65) + rng.normal(size=400)})
    return jm.pool(jm.fit([frame] * 2, f"y ~ z + {term}", "linear"))


@pytest.mark.parametrize(
    ("step", "whole"),
    [
        *((step, True) for step in ["I(age > 65)", "I(age == 60)", "I(age > 40)", "I(age < 90)"]),
        ("I(age >= 65):z", True),
        ("np.floor(age / 10)", True),
        ("C(age // 20)", True),
        ("I(age >= 65)", False),
    ],
)
def test_a_slope_is_never_taken_across_a_step(step, whole):
    pooled = pooled_on(f"age + {step}", whole)
    for at in (None, {"age": [40, 60, 65]}):
        effects, (note,) = heard(pooled.marginal_effects, "age", at=at)
        assert (note.code, note.columns) == ("step", ("age",))
        np.testing.assert_allclose(effects["estimate"], pooled.table["estimate"]["age"], rtol=1e-6)


def test_a_column_of_steps_alone_has_no_slope():
    pooled = pooled_on("I(age >= 65)", whole=True)
    effects, (note,) = heard(pooled.marginal_effects)
    assert (list(effects.index), note.code) == (["z"], "step")
    with pytest.raises(jm.SpecificationError, match="no slope"):
        pooled.marginal_effects("age")


@pytest.mark.parametrize(
    "term", ["I((age > 65) * (age - 65))", "bs(age, df=5)", "sqrt(age - 40)", "log(age - 39.999)"]
)
def test_a_bend_is_no_step(term):
    assert not heard(pooled_on(term, whole=True).marginal_effects)[1]
