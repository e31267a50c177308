import pickle

import pandas as pd
import pytest

import jointmi as jm
from jointmi.analysis.families import FAMILIES
from tests.analysis.heard import SHORT, impute
from tests.analysis.imputed import with_missing
from tests.analysis.reference import FRAMES, OUTCOMES

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
FULL = FRAMES[0][["x", "z", "d"]]
DATA = with_missing(FULL, "x")


def again(result):
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_pooled_fit_of_any_family_still_predicts(family):
    formula = f"{OUTCOMES.get(family, 'I(count.clip(0, 2))')} ~ cr(x, df=3):z + quantiles(z, 3)"
    pooled = jm.pool(jm.fit(FRAMES[:2], formula, family, groups="set"))
    pd.testing.assert_frame_equal(again(pooled).predict(FULL[:3]), pooled.predict(FULL[:3]))


def test_a_fit_does_not_need_the_functions_of_the_imputation_model():
    model = jm.FCS(derived={"both": lambda frame: frame["x"] * frame["z"]})
    fits = jm.fit(impute(DATA.assign(both=DATA["x"] * DATA["z"]), model), "d ~ x", "logistic")
    assert jm.pool(again(fits)).summary() == jm.pool(fits).summary()


@pytest.mark.slow
def test_every_other_result():
    imp, amputed = impute(DATA), jm.ampute(FULL, columns="x", rate=0.2, seed=1)
    analysis, models = ("d ~ x", "logistic"), {"models": {"a": jm.FCS()}} | SHORT
    pooled = jm.pool(jm.fit(imp, *analysis))
    for result in [
        imp,
        amputed,
        pooled.summary(),
        pooled.test("x"),
        jm.describe(DATA),
        jm.summarise(imp),
        jm.evaluate(impute(amputed.data), amputed),
        jm.check(DATA, folds=2, **SHORT),
        jm.bootstrap(DATA, *analysis, resamples=3, **SHORT),
        jm.compare(DATA, *analysis, **models),
        jm.simulate(lambda rng: DATA, *analysis, truth={"x": 0}, replicates=2, **models),
    ]:
        assert repr(again(result)) == repr(result)
