"""What sets and strata absorb: the baseline, and every column that is constant within them."""

import numpy as np
import pytest

import jointmi as jm
from tests.analysis.heard import heard
from tests.analysis.imputed import hot_deck, with_missing
from tests.analysis.reference import FRAMES

DATA = [frame.assign(sex=frame["set"] % 2) for frame in FRAMES[:2]]
every_fit = pytest.mark.parametrize(
    ("formula", "family"),
    [("d ~ {} + strata(set)", "clogit"), ("Surv(time, event) ~ {} + strata(sex)", "cox")],
)


@every_fit
def test_marginal_effects_do_not_depend_on_where_zero_is(formula, family):
    found = []
    for frames in (DATA, [frame.assign(x=frame["x"] + 40, z=frame["z"] - 9) for frame in DATA]):
        fits, warned = heard(jm.fit, frames, formula.format("x * sex + z"), family)
        assert not warned
        assert "term_left_out" in [note.code for note in fits.notes]
        effects, (note,) = heard(jm.pool(fits).marginal_effects)
        assert note.code == "no_baseline"
        found.append(effects)
    pooled = jm.pool(fits)
    asked, warned = heard(pooled.marginal_effects, scale="link")
    assert (list(asked.index), warned) == (["x", "z"], [])
    assert asked["estimate"]["z"] == pytest.approx(pooled.table["estimate"]["z"])
    for effects in found:
        np.testing.assert_allclose(effects["estimate"], asked["estimate"], 1e-5)
    for ask in (lambda: pooled.marginal_effects("sex", scale="link"), lambda: pooled.curve("sex")):
        with pytest.raises(jm.SpecificationError, match="its own effect cannot be estimated"):
            ask()


def test_only_an_unexpected_loss_is_a_warning():
    data = with_missing(DATA[0][["set", "d", "x", "sex"]], "x")
    for on, right, warned in [
        ("sex", "x + C(sex)", False),
        ((), "x * C(sex)", False),
        ((), "x + sex", True),
        ("sex", "x * sex + I(2 * x)", True),
    ]:
        imp = hot_deck(data, 2, jm.Matched("set", case="d", on=on))
        assert bool(heard(jm.fit, imp, f"d ~ {right}", "clogit")[1]) == warned
