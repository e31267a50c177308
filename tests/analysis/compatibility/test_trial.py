import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from tests.analysis.heard import impute
from tests.analysis.imputed import with_missing

FULL = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["x", "y"])
FULL["s"] = list("abc") * 20


@pytest.mark.parametrize(
    "formula",
    [
        *(f"y ~ {term}" for term in ["poly(x, 0)", "bs(x, df=1)", "log(s)", "np.foo(x)", "I()"]),
        "y ~ x + C(s, Treatment('q'))",
        "y ~ quantiles(x, 0)",
        "log() ~ x",
        "poly(y, 2) ~ x",
    ],
)
def test_impute_refuses_what_fit_would_in_the_same_words(formula):
    with pytest.raises(jm.SpecificationError) as expected:
        jm.fit([FULL], formula, "linear")
    with pytest.raises(jm.SpecificationError) as found:
        impute(with_missing(FULL, "x", "s"), analysis=formula, family="linear")
    assert str(found.value) == str(expected.value)


def test_groups_that_need_a_limit_are_not_refused():
    data = FULL.assign(x=FULL["x"].where(FULL["x"] > -0.5))
    given = {"analysis": "y ~ quantiles(x, 2, below_limit='reference')", "family": "linear"}
    imp = impute(data, censored={"x": (None, -0.5)}, **given)
    assert len(jm.fit(imp, *given.values()).draws["term"]) == 3
