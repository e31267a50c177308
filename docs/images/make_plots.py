"""Draw the figures of docs/plots.md: python docs/images/make_plots.py [folder]."""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import jointmi as jm


def clinic(rows: int = 400) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    age, noise = rng.normal(55, 12, rows), rng.standard_normal((4, rows))
    sex = rng.choice(["female", "male"], rows)
    bmi = 26 + 0.15 * (age - 55) + 2 * (sex == "male") + 3 * noise[0]
    pressure = 130 + 0.6 * (age - 55) + 1.5 * (bmi - 27) + 10 * noise[1]
    smoking = pd.cut(noise[2] + (age - 55) / 12, [-9, 0, 1, 9], labels=["never", "past", "current"])
    stroke = (pressure - 140) / 20 + 0.4 * smoking.codes + 1.6 * noise[3] > 1
    columns = {"age": age, "sex": sex, "bmi": bmi, "pressure": pressure, "smoking": smoking}
    return pd.DataFrame(columns | {"stroke": stroke.astype(int)})


def figure_of(page: str) -> Figure:
    """Run a page's code, and return the `figure` that it draws."""
    text, names = (Path(__file__).resolve().parents[1] / page).read_text("utf-8"), {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    return names["figure"]


def main(folder: Path) -> None:
    rates = {"bmi": 0.25, "pressure": 0.15, "smoking": 0.2}
    amputed = jm.ampute(
        clinic(), columns=list(rates), rate=rates, mechanism="MAR", by="age", seed=1
    )
    imp = jm.impute(amputed.data, jm.FCS(), m=20, seed=1)
    scores = {"defaults": jm.evaluate(imp, amputed)}
    for name in ("pmm", "naive"):
        scores[name] = jm.evaluate(jm.impute(amputed.data, jm.FCS(name), m=20, seed=1), amputed)
    analysis = "stroke ~ sex + smoking + I(pressure / 10)", "logistic"
    pooled = jm.pool(jm.fit(imp, *analysis))
    blind = jm.FCS(predictors={"pressure": ["age", "bmi"], "smoking": ["age"]})
    models = {"with the outcome": jm.FCS(), "without it": blind}
    larger = jm.ampute(clinic(2000), columns=list(rates), rate=rates, seed=1)
    validation = jm.validate(larger.data, *analysis, models=models, seed=1)
    figures = {
        "patterns": jm.plot.patterns(amputed.data),
        "trace": jm.plot.trace(imp, "imputed_mean"),
        "rank": jm.plot.rank(imp, "imputed_mean"),
        "density": jm.plot.density(imp),
        "box": jm.plot.box(imp),
        "strip": jm.plot.strip(imp, ["bmi", "smoking"]),
        "scatter": jm.plot.scatter(imp, "age", "bmi", by="sex"),
        "proportions": jm.plot.proportions(imp, by="sex"),
        "evaluation": jm.plot.evaluation(scores),
        "forest": jm.plot.forest(pooled, exponentiate=True),
        "validation": jm.plot.validation(validation),
        "volcano": figure_of("panel.md"),
    }
    for name, figure in figures.items():
        image = io.BytesIO()
        figure.savefig(image, dpi=90)
        few_colours = Image.open(image).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        few_colours.save(folder / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
