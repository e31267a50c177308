import numpy as np
import pytest

import jointmi as jm
from jointmi.regressions import registry
from tests.contract.suite import base
from tests.regressions.helpers import draws, run


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTRY", dict(registry._REGISTRY))


def ranked(observed, rng, *, rank=0):
    """Take one order statistic."""
    assert observed.x.shape == (len(observed.y), 2)
    assert (observed.y.dtype.kind == "i") == (observed.kind == "binary") == bool(observed.n_levels)
    return lambda x: np.full(len(x), np.sort(observed.y)[rank])


def test_a_method_of_the_users_is_listed_and_run():
    jm.register_method("ranked", ranked, kinds=["continuous", "binary"], inference=False)
    row = jm.methods().loc["ranked"]
    assert (row["options"], row["description"]) == ("rank=0", "Take one order statistic.")
    assert not row["inference"]
    data = base()
    imp = run(data, jm.FCS({"x": jm.method("ranked", rank=-1), "b": "ranked"}, shift={"x": 2}))
    np.testing.assert_allclose(draws(imp, "x"), data["x"].max() + 2)
    assert not draws(imp, "b").any()
    assert [how.inference for how in imp._assumptions.columns.values()] == [False, False]


@pytest.mark.filterwarnings("ignore::jointmi.ConvergenceWarning")
def test_a_slow_method_has_a_short_fixed_run_beside_compiled_ones():
    jm.register_method("ranked", ranked, slow=True)
    imp = jm.impute(base(), jm.FCS({"b": "ranked"}), m=4, seed=1)
    assert (imp.warmup, imp.thin, imp._assumptions.columns["x"].reflects) == (5, 5, "anything")
    assert np.unique(draws(imp, "x")).size == 48


def test_a_missing_module_is_named():
    jm.register_method("ranked", ranked, requires="no_such_module")
    assert not jm.methods().loc["ranked", "installed"]
    with pytest.raises(jm.JointMIError, match="needs no_such_module"):
        run(base(), jm.FCS("ranked"))


@pytest.mark.parametrize(
    ("name", "function", "options", "message"),
    [
        ("pmm", ranked, {}, "built-in"),
        ("mine", lambda y, x, new: y, {}, r"must take \(observed, rng\)"),
        ("mine", ranked, {"kinds": "numeric"}, "Unknown kind"),
        (ranked, "mine", {}, "a name and then a function"),
    ],
)
def test_bad_registrations_are_refused(name, function, options, message):
    with pytest.raises(jm.SpecificationError, match=message):
        jm.register_method(name, function, **options)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (np.zeros(3), "must return a function"),
        (lambda x: np.zeros(1), r"shape \(1,\) for 12 rows"),
        (lambda x: np.full(len(x), np.nan), "'x', must draw finite numbers"),
        (lambda x: np.full(len(x), 0.5), "'b', must draw codes under 2"),
    ],
)
def test_bad_draws_are_caught(draw, message):
    jm.register_method("mine", lambda observed, rng: draw)
    with pytest.raises(jm.SpecificationError, match=message):
        run(base(), jm.FCS("mine"))
