import pytest

import jointmi as jm
from jointmi.formulas.reading import read_formula


@pytest.mark.parametrize(
    ("text", "fixed", "slopes", "groups", "strata"),
    [
        ("y ~ x * w + (1 + x | g)", "1 + x + w + x:w", "1 + x", "g", ()),
        ("y ~(x|`g`)+w", "1 + w", "1 + x", "g", ()),
        ("y ~ (1 | g)", "1", "1", "g", ()),
        ("y ~ x + (0 + x | g) - 1", "x", "x", "g", ()),
        ("y ~ . + (1 | g)", "1 + x + w", "1", "g", ()),
        ("Surv(y, x) ~ . + strata(g)", "1 + w", "None", None, ("g",)),
        ("y ~ strata(g, w) + x", "1 + x", "None", None, ("g", "w")),
        (
            "y ~ (x + w) + I((x > 0) | (w > 1))",
            "1 + x + w + I((x > 0) | (w > 1))",
            "None",
            None,
            (),
        ),
    ],
)
def test_random_effects_and_strata_are_read_apart(text, fixed, slopes, groups, strata):
    formula = read_formula(text, "yxwg")
    found = str(formula.predictors), str(formula.slopes), formula.groups, formula.strata
    assert found == (fixed, slopes, groups, strata)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ (x || g)", "one set of correlated"),
        ("y ~ (1 | g) + (1 | w)", "one set of correlated"),
        ("y ~ x + (1 | gg)", "Did you mean 'g'"),
        ("y ~ x | g", "added in brackets"),
        ("y ~ x:strata(g)", "a term of their own"),
    ],
)
def test_what_cannot_be_read_is_refused(text, message):
    with pytest.raises(jm.SpecificationError, match=message):
        read_formula(text, "yxwg")
