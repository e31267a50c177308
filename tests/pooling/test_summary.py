"""A reader of the summary alone sees that a run was doubtful."""

import pickle
from dataclasses import replace

import pytest
import xarray as xr

import jointmi as jm
from tests.analysis.compatibility.test_checks import incomplete
from tests.analysis.heard import heard, impute
from tests.analysis.imputed import hot_deck


def marked(summary):
    return [line for line in summary.splitlines() if line.startswith("WARNING: ")]


@pytest.mark.parametrize("analysis", [("y ~ x", "linear"), (lambda f: (f["x"].mean(), 0.1),)])
def test_the_verdict_and_warnings_of_imputation_are_shown_but_not_given_again(analysis, tmp_path):
    doubt = jm.Note("<Doubt>", code="implausible", columns=["x"], warning=True)
    imp = replace(impute(incomplete("x y"), jm.Normal(), m=8), notes=(doubt, jm.Note("Chosen.")))
    assert imp.converged is False
    fits, warned = heard(jm.fit, imp, *analysis)
    fits.draws.to_netcdf(tmp_path / "fits.nc", engine="h5netcdf")
    for source in (fits, pickle.loads(pickle.dumps(fits)), xr.load_dataset(tmp_path / "fits.nc")):
        pooled, again = heard(jm.pool, source)
        assert warned == again == []
        verdict, said = marked(pooled.summary())
        assert "NOT converged" in verdict
        assert doubt in said
        assert "Chosen." not in pooled.summary()
        assert pooled._repr_html_().count("<b>Warning:</b>") == 2
        assert doubt not in pooled._repr_html_()
        assert not any(note.warning for note in pooled.notes)


def test_a_mismatch_is_marked_and_a_good_run_is_not():
    imp = jm.impute(incomplete("x y z"), jm.Normal(), seed=1)
    good = jm.pool(jm.fit(imp, "y ~ x + z", "linear")).summary()
    assert "The imputations converged" in good
    assert not marked(good)
    pooled, again = heard(jm.pool, heard(jm.fit, imp, "y ~ x * z", "linear")[0])
    assert (len(marked(pooled.summary())), again) == (1, [])


def test_unknown_convergence_is_no_warning():
    summary = jm.pool(jm.fit(hot_deck(incomplete("x y")), "y ~ x", "linear")).summary()
    assert "Convergence is unknown" in summary
    assert not marked(summary)


def test_fitting_does_not_diagnose_the_run():
    imp = replace(impute(incomplete("x y"), jm.Normal()))
    jm.pool(jm.fit(imp, "y ~ x", "linear"))
    assert "_diagnosis" not in vars(imp)
