import io

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jointmi as jm
from jointmi.plot.style import IMPUTED, OBSERVED
from jointmi.sampling.diagnostics import arviz

pytestmark = pytest.mark.filterwarnings("ignore::jointmi.ConvergenceWarning")

X, C = r"$\bad x$", r"_$\bad c$"  # drawing fails if these are read as mathematics


@pytest.fixture(scope="module")
def amputed():
    rng = np.random.default_rng(0)
    z = rng.standard_normal(150)
    data = pd.DataFrame(
        {
            "z": z,
            X: z + rng.standard_normal(150),
            C: rng.choice([r"$\bad$", "b", "c"], 150),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=150), "D"),
            0: z > 0,
        }
    )
    return jm.ampute(data, columns=[X, C, "day"], rate=0.3, mechanism="MAR", by="z", seed=1)


@pytest.fixture(scope="module")
def imp(amputed):
    return jm.impute(amputed.data, jm.FCS("spmm"), m=6, chains=2, warmup=2, thin=7, seed=1)


@pytest.fixture(scope="module")
def pooled():
    estimates = [{"Intercept": 5.0, X: 0.5 + k / 10, "b": -1.0} for k in range(3)]
    return jm.pool(estimates, covariances=[np.eye(3) / 25] * 3, level=0.9)


def drawn(ax, colour):
    return [line.get_xydata() for line in ax.lines if line.get_color() == colour]


PLOTS = {
    "patterns": lambda amputed, imp, pooled: jm.plot.patterns(amputed.data),
    "trace": lambda amputed, imp, pooled: jm.plot.trace(imp, "imputed_mean"),
    "rank": lambda amputed, imp, pooled: jm.plot.rank(imp, "imputed_share"),
    "density": lambda amputed, imp, pooled: jm.plot.density(imp),
    "box": lambda amputed, imp, pooled: jm.plot.box(imp),
    "strip": lambda amputed, imp, pooled: jm.plot.strip(imp),
    "scatter": lambda amputed, imp, pooled: jm.plot.scatter(imp, "day", X, by=C),
    "proportions": lambda amputed, imp, pooled: jm.plot.proportions(imp, by=X),
    "evaluation": lambda amputed, imp, pooled: jm.plot.evaluation({C: jm.evaluate(imp, amputed)}),
    "forest": lambda amputed, imp, pooled: jm.plot.forest(pooled, exponentiate=True),
}


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_draws_labels_as_text_and_changes_no_global_state(name, amputed, imp, pooled):
    arviz()
    settings, figures = dict(mpl.rcParams), plt.get_fignums()
    figure = PLOTS[name](amputed, imp, pooled)
    assert isinstance(figure, Figure)
    assert (dict(mpl.rcParams), plt.get_fignums()) == (settings, figures)
    assert all(ax.get_xlabel() or ax.get_ylabel() for ax in figure.axes)
    image = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(image, format="svg")
    assert r"$\bad" in image.getvalue()
    assert r"\$" not in image.getvalue()


def test_patterns_shows_the_counts(amputed):
    counts, grid, totals = jm.plot.patterns(jm.describe(amputed.data)).axes
    assert sum(bar.get_height() for bar in counts.patches) == 150
    shares = sorted(amputed.mask.mean(), reverse=True)[:3]
    assert [bar.get_width() for bar in totals.patches] == pytest.approx(shares)
    cells = grid.collections[0].get_array().reshape(3, -1).data
    assert cells @ [bar.get_height() / 150 for bar in counts.patches] == pytest.approx(shares)
    assert len(jm.plot.patterns(amputed.truth).axes[1].get_yticks()) == 5


def test_trace_shows_each_chain_and_the_worst_first(imp):
    (ax,) = jm.plot.trace(imp, "imputed_mean[day]").axes
    expected = imp.trace["imputed_mean"].sel(mean_of="day")
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], expected)
    titles = [ax.get_title().replace(r"\$", "$") for ax in jm.plot.trace(imp).axes]
    assert [title.split("\n")[0] for title in titles] == list(imp.convergence().index[:6])


def test_densities_have_unit_area_and_the_right_means(imp):
    (ax,) = jm.plot.density(imp, X).axes
    for colour, values in [(OBSERVED, imp.data[X]), (IMPUTED, imp.draws[X])]:
        grid, height = drawn(ax, colour)[0].T
        assert np.trapezoid(height, grid) == pytest.approx(1, abs=0.01)
        assert np.trapezoid(grid * height, grid) == pytest.approx(float(values.mean()), abs=0.02)


def test_box_and_strip_show_the_values(imp):
    draws = imp.draws[X].to_numpy().reshape(6, -1)
    observed, imputed = drawn(jm.plot.box(imp, X).axes[0], "black")
    assert observed[0, 1] == imp.data[X].median()
    np.testing.assert_allclose(imputed[:, 1], np.median(draws, axis=1))
    points = drawn(jm.plot.strip(imp, X).axes[0], IMPUTED)[0]
    np.testing.assert_array_equal(points[np.rint(points[:, 0]) == 3, 1], draws[2])


def test_scatter_and_proportions_respect_their_strata(imp):
    long, data = imp.long(), imp.data
    missing = {label: np.tile(data[label].isna(), 6) for label in (X, C)}
    ax = jm.plot.scatter(imp, "z", X, by=0).axes[1]
    np.testing.assert_array_equal(drawn(ax, IMPUTED)[0], long[missing[X] & long[0]][["z", X]])
    np.testing.assert_array_equal(drawn(ax, OBSERVED)[0], data[data[0]][["z", X]].dropna())
    ax = jm.plot.proportions(imp, by=0).axes[1]
    parts = data[C][data[0]], long[C][missing[C] & long[0]]
    shares = np.ravel([part.value_counts(normalize=True).sort_index() for part in parts])
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], shares)


def test_evaluation_and_forest_show_their_tables(imp, amputed, pooled):
    scores = jm.evaluate(imp, amputed)
    relative = (scores.table["rmse"] / scores.table["sd"]).dropna()
    np.testing.assert_allclose(jm.plot.evaluation(scores).axes[0].lines[0].get_xdata(), relative)
    ax = jm.plot.forest(pooled, exponentiate=True).axes[0]
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, np.exp(pooled.table[["conf_low", "conf_high"]][1:]))
    assert (ax.get_xscale(), "90% CI" in ax.get_xlabel()) == ("log", True)
    assert len(jm.plot.forest(pooled, "Intercept").axes[0].get_yticks()) == 1


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda imp: jm.plot.density(imp.data), "result of jm.impute, not a DataFrame"),
        (lambda imp: jm.plot.density(imp, "dya"), "Did you mean 'day'"),
        (lambda imp: jm.plot.box(imp, "z"), "no imputed values"),
        (lambda imp: jm.plot.density(imp, C), "Use jm.plot.proportions"),
        (lambda imp: jm.plot.proportions(imp, "day"), "Use jm.plot.density"),
        (lambda imp: jm.plot.trace(imp, "imputed_maen"), "Did you mean 'imputed_mean'"),
        (lambda imp: jm.plot.trace(jm.Imputations.from_long(imp.long(True))), "no trace"),
        (lambda imp: jm.plot.evaluation({}), "result of jm.evaluate"),
        (lambda imp: jm.plot.forest(imp), "result of jm.pool"),
    ],
)
def test_what_cannot_be_drawn_is_refused(imp, draw, message):
    with pytest.raises(jm.SpecificationError, match=message):
        draw(imp)
