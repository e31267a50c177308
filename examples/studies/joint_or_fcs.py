"""Find where a joint model wins, and where chained equations do.

    python -m examples.studies.joint_or_fcs run examples/studies/joint_or_fcs.csv
    python -m examples.studies.joint_or_fcs draw examples/studies/joint_or_fcs.csv FIGURE

Every study has an incomplete binary column b and an incomplete continuous one x, since the models
differ little unless both kinds are imputed. Values are missing completely at random, so any bias is
the imputation model's. All methods share each scenario's data sets.
"""

import argparse
import zlib
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import expit

import jointmi as jm

MODELS = {
    "GeneralLocation": jm.GeneralLocation(),
    "LatentNormal": jm.LatentNormal(),
    "FCS": jm.FCS(),
}
RUN = {"m": 20, "chains": 1, "warmup": 80, "thin": 5}
ROWS = 600
DESCRIBED = 50  # data sets from which the default's usual choice is read
B_EFFECT, X_EFFECT = 0.7, 0.5  # log odds ratios, in matched sets


def normal_within_levels(rng, gap):
    """The general location model. `gap` is both b's effect on x, and x's log odds ratio for b."""
    b, (w, noise) = rng.random(ROWS) < 0.3, rng.standard_normal((2, ROWS))
    return pd.DataFrame({"b": 1.0 * b, "x": gap * b + 0.5 * w + noise, "w": w})


def logistic(rng, slope, skew=0):
    """A logistic regression of b on x, which is then not normal within the levels of b."""
    w, noise = rng.standard_normal((2, ROWS))
    if skew:
        noise = rng.gamma(4 / skew**2, skew / 2, ROWS) - 2 / skew
    b = rng.random(ROWS) < expit(-1 + slope * noise)
    return pd.DataFrame({"b": 1.0 * b, "x": 0.5 * w + noise, "w": w})


def matched(rng, gap, spread=1.0, skew=0, shared=0.5, sets=200, size=3):
    """Sets whose case is distributed as a control is, tilted by the two log odds ratios.

    Where b is 1, x is higher by `gap` and its noise is `spread` times as wide. The members of a set
    share an unrecorded intercept for each column, with the standard deviation `shared`.
    """
    labels = np.repeat(np.arange(sets), size)
    case = np.arange(labels.size) % size == 0
    for_b, for_x = shared * rng.standard_normal((2, sets))[:, labels]
    tilt = B_EFFECT + X_EFFECT * gap + X_EFFECT**2 * (spread**2 - 1) / 2
    b = rng.random(labels.size) < expit(-1 + for_b + tilt * case)
    if skew:
        noise = rng.gamma(4 / skew**2, 1 / (2 / skew - X_EFFECT * case))
    else:
        sd = np.where(b, spread, 1.0)
        noise = rng.normal(X_EFFECT * sd**2 * case, sd)
    return pd.DataFrame({"set": labels, "d": 1 * case, "b": 1.0 * b, "x": for_x + gap * b + noise})


class Analysis(NamedTuple):
    formula: str
    family: str
    term: str
    design: jm.Matched | None = None


OF_B = Analysis("b ~ x + w", "logistic", "x")
OF_X = Analysis("x ~ b + w", "linear", "b")
OF_SETS = Analysis("d ~ b + x", "clogit", "b", jm.Matched("set", case="d"))


class Scenario(NamedTuple):
    name: str
    complete: Callable[[np.random.Generator], pd.DataFrame]
    truth: float


class Group(NamedTuple):
    """Scenarios with one analysis, and the same shares of b and of x missing."""

    analysis: Analysis
    missing: tuple[float, float]
    scenarios: list[Scenario]


def gaps(*sizes):
    return [Scenario(f"Gap {gap}", partial(normal_within_levels, gap=gap), gap) for gap in sizes]


def in_sets(name, **shape):
    return Scenario(name, partial(matched, **shape), B_EFFECT)


NORMAL = Scenario("x normal overall, log odds ratio 2", partial(logistic, slope=2), 2)
MILD = Scenario("x mildly skewed", partial(logistic, slope=1, skew=0.5), 1)
SKEWED = Scenario("x skewed", partial(logistic, slope=1, skew=1.5), 1)
GROUPS = {
    "Binary outcome, 60% missing": Group(OF_B, (0.6, 0.1), [*gaps(1, 2, 3), MILD, SKEWED]),
    "Binary outcome, 10% missing": Group(OF_B, (0.1, 0.1), [SKEWED]),
    "Binary outcome; x 60% missing": Group(OF_B, (0.1, 0.6), [*gaps(2), NORMAL]),
    "Continuous outcome, 60% missing": Group(OF_X, (0.1, 0.6), gaps(1, 2, 3)),
    "Matched sets; b 50% missing": Group(
        OF_SETS,
        (0.5, 0.1),
        [
            in_sets("Gap 1", gap=1),
            in_sets("Gap 3", gap=3),
            in_sets("Gap 1, 150 close pairs", gap=1, shared=1.5, sets=150, size=2),
            in_sets("Gap 2, unequal spreads", gap=2, spread=1.5),
            in_sets("Gap 1, x skewed", gap=1, skew=1.5),
        ],
    ),
    "Matched sets; x 50% missing": Group(
        OF_SETS, (0.1, 0.5), [in_sets("Gap 1", gap=1), in_sets("Gap 3", gap=3)]
    ),
}


def generate(rng, complete, missing):
    truth = complete(rng)
    lost = rng.random((len(truth), 2)) < missing
    data = truth.assign(b=truth["b"].mask(lost[:, 0]), x=truth["x"].mask(lost[:, 1]))
    return jm.Amputation(data, truth)


def usual_default(group, scenario, count):
    """Name the model that the default chooses most often."""
    rng, design, names = np.random.default_rng(1), group.analysis.design, Counter()
    for _ in range(count):
        data = generate(rng, scenario.complete, group.missing).data
        model = str(jm.describe(data, design=design).model)
        names["FCS, semiparametric" if "semiparametric" in model else model.partition("(")[0]] += 1
    return names.most_common(1)[0][0]


def measure(group, scenario, **options):
    """Return each method's shift and coverage, and its efficiency beside FCS."""
    formula, family, term, design = group.analysis
    models = {k: model for k, model in MODELS.items() if not (design and k == "LatentNormal")}
    default = usual_default(group, scenario, min(DESCRIBED, options["replicates"]))
    if default not in models:
        models["The default"] = None
    study = jm.simulate(
        partial(generate, complete=scenario.complete, missing=group.missing),
        formula,
        family,
        models=models,
        truth={term: scenario.truth},
        design=design,
        **RUN | options,
    )
    table = study.table.assign(**study.relative_to("FCS").filter(like="efficiency"))
    table[["shift", "shift_mc_error"]] /= scenario.truth
    measures = ["relative_efficiency", "shift", "coverage", "empirical_se"]
    columns = ["replicates", *(name + end for name in measures for end in ("", "_mc_error"))]
    return table[columns].droplevel("term").assign(default=default)


def run(arguments):
    options = {"replicates": arguments.replicates, "n_jobs": arguments.jobs}
    tables = {}
    for title, group in GROUPS.items():
        for scenario in group.scenarios:
            if arguments.only not in f"{title}: {scenario.name}":
                continue
            seed = zlib.crc32(f"{title}: {scenario.name}".encode())  # so that no two share luck
            tables[title, scenario.name] = table = measure(group, scenario, seed=seed, **options)
            print(f"{title}: {scenario.name}", table.round(3).to_string(), sep="\n", flush=True)
            results = pd.concat(tables, names=["group", "scenario"])
            results.to_csv(arguments.results, float_format="%.4f")


COLOURS = {"GeneralLocation": "#0072B2", "LatentNormal": "#009E73", "FCS": "#D55E00"}
COLOURS["The default"] = "#000000"
PANELS = {  # the title, the factor to percentages, and the value that sets the line
    "relative_efficiency": ("Efficiency relative to FCS", 1, 1),
    "shift": ("Added bias, %", 100, 0),
    "coverage": ("Coverage, %", 100, 95),
}


def draw(arguments):
    results = pd.read_csv(arguments.results)
    scenarios = results.drop_duplicates(["group", "scenario"])
    first = ~scenarios["group"].duplicated()
    scenarios = scenarios.assign(y=np.arange(len(scenarios)) + 1.2 * first.cumsum())
    results = results.merge(scenarios[["group", "scenario", "y"]])
    figure = Figure((11, 9), layout="constrained")
    panels = figure.subplots(1, len(PANELS), sharey=True, width_ratios=[4, 3, 3])
    for axes, (name, (title, scale, line)) in zip(panels, PANELS.items(), strict=True):
        for y in scenarios["y"]:
            axes.axhspan(y - 0.44, y + 0.44, color="#F3F3F3", lw=0)
        axes.axvline(line, color="#777777", lw=0.8)
        for k, (model, colour) in enumerate(COLOURS.items()):
            own = results[results["model"] == model]
            x, reach = scale * own[name], 1.96 * scale * own[f"{name}_mc_error"]
            label = "FCS, semiparametric" if model == "The default" else model
            style = {"fmt": "os^D"[k], "ms": 4, "lw": 1, "color": colour, "label": label}
            axes.errorbar(x, own["y"] + 0.2 * (k - 1.5), xerr=reach, **style)
        axes.set_title(title, fontsize=11)
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(axis="y", length=0)
    left, right = panels[0], panels[-1]
    left.set_xscale("log")
    left.set_xticks([0.25, 0.5, 1, 2], ["0.25", "0.5", "1", "2"])
    left.minorticks_off()
    left.set_yticks(scenarios["y"], scenarios["scenario"])
    left.set_ylim(scenarios["y"].max() + 0.7, -0.3)
    beside = {"transform": right.get_yaxis_transform(), "va": "center"}
    right.set_title("The default", x=1.04, loc="left", fontsize=11)
    for row, opens in zip(scenarios.itertuples(), first, strict=True):
        right.text(1.04, row.y, row.default, **beside)
        if opens:
            where = left.get_yaxis_transform()
            left.text(
                -0.02,
                row.y - 0.95,
                row.group,
                ha="right",
                va="center",
                weight="bold",
                transform=where,
            )
    figure.legend(
        *left.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(arguments.figure, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    commands = parser.add_subparsers(required=True)
    running = commands.add_parser("run")
    running.add_argument("results", type=Path, help="the CSV file to write")
    running.add_argument("--replicates", type=int, default=200)
    running.add_argument("--only", default="", help="text in the titles of the scenarios to run")
    running.add_argument("--jobs", type=int, help="processes; by default one per core")
    running.set_defaults(command=run)
    drawing = commands.add_parser("draw")
    drawing.add_argument("results", type=Path)
    drawing.add_argument("figure", type=Path)
    drawing.set_defaults(command=draw)
    arguments = parser.parse_args()
    arguments.command(arguments)


if __name__ == "__main__":
    main()
