"""Draw the figures and fill in the tables of docs/evidence.md, from results.csv.

python -m examples.evidence.draw [DOCS]
"""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from examples.evidence import figures, paper, results
from examples.evidence.designs import DESIGNS
from examples.studies.reporting import markdown

DOCS = Path(__file__).parents[2] / "docs"
HARDER = {"default": "Default", "told": "Given `analysis=`", "complete cases": "Complete cases"}
HARDER |= {"mice": "mice's default"}


def beside_the_paper(rows):
    """Return our rows for the paper's scenarios with its own figures; coverage is in percent."""
    keys = ["scenario", "model", "term"]
    theirs = paper.published().drop(columns="scenario").rename(columns={"table": "scenario"})
    theirs = theirs.set_index(keys)
    whole = theirs["mean"].xs("complete data", level="model")
    shift = theirs["mean"] - whole.reindex(theirs.index.droplevel("model")).to_numpy()
    ours = rows[rows["study"] == "paper"].set_index(keys)
    ours[["coverage", "coverage_mc_error"]] *= 100
    main = [title for title, shape in paper.scenarios().items() if shape["scenario"] == "main"]
    return ours.assign(
        paper_shift=shift,
        paper_coverage=theirs["coverage"],
        specified=ours.index.isin(main, level="scenario"),
    )


def ranges(rows):
    """Tabulate each method's extremes over some scenarios."""
    table = {}
    for model, name in figures.METHODS.items():
        own = rows.xs(model, level="model")
        shifts = own["shift"].groupby("term")
        table[name] = {f"Shift of {t}": f"{s.min():z.3f} to {s.max():z.3f}" for t, s in shifts}
        table[name]["Coverage, %"] = f"{own['coverage'].min():.1f} to {own['coverage'].max():.1f}"
    return pd.DataFrame(table).T.rename_axis("method")


def efficiency(rows):
    """Tabulate the mean over scenarios of FCS's mean squared error over the joint model's."""
    ratios = rows["over_fcs"].dropna().groupby(["model", "term"], sort=False)
    cells = ratios.agg(lambda r: f"{r.mean():.3f} ({r.min():.2f} to {r.max():.2f})").unstack()
    return cells.rename(lambda model: model.partition(", ")[2]).rename_axis(index="matching")


def harder(rows):
    """Tabulate shift, empirical SE and coverage. Bold marks a miss beyond Monte Carlo error."""
    rows = rows[rows["study"] == "harder"].set_index(["scenario", "model"])

    def cell(row):
        chance = np.sqrt(0.95 * 0.05 / row["replicates"])
        biased = abs(row["shift"]) > max(2 * row["shift_mc_error"], 0.02 * row["truth"])
        parts = [(f"{row['shift']:+z.3f}", biased), (f"SE {row['empirical_se']:.3f}", False)]
        parts.append((f"{row['coverage']:.0%}", row["coverage"] < 0.95 - 2 * chance))
        text = ", ".join(f"**{part}**" if bold else part for part, bold in parts)
        return text + (f"; warns in {row['warned']:.0%}" if row["warned"] >= 0.005 else "")

    table = {
        f"{title} ({design.truth:g})": {n: cell(rows.loc[title, m]) for m, n in HARDER.items()}
        for title, design in DESIGNS.items()
    }
    return pd.DataFrame(table).T.rename_axis("design (true value)")


def filled(page):
    """Return a page with today's table after each of its markers."""
    rows = results.read()
    ours = beside_the_paper(rows)
    tables = {
        "specified": ranges(ours[ours["specified"]]),
        "efficiency": efficiency(ours[ours["specified"]]),
        "harder": harder(rows),
    }
    return re.sub(
        r"(<!-- table: (\w+) -->\n\n)(?:\|.*\n)*",
        lambda found: f"{found[1]}{markdown(tables[found[2]])}\n",
        page,
    )


def main(docs=DOCS):
    page, ours = Path(docs, "evidence.md"), beside_the_paper(results.read())
    page.write_text(filled(page.read_text(encoding="utf-8")), encoding="utf-8")
    drawn = {measure: figures.by_scenario(ours, measure) for measure in ("shift", "coverage")}
    for name, figure in (drawn | {"glance": figures.at_a_glance(ours)}).items():
        figure.savefig(Path(docs, "images", f"evidence-{name}.png"), dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
