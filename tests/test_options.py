"""Which model takes which option, as the manual's table says."""

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.sampling.protocol import options_of
from tests.analysis.heard import impute
from tests.pages import ROOT, text_of

MODELS = [jm.GeneralLocation, jm.LatentNormal, jm.Normal, jm.FCS, jm.SMCFCS, jm.Factored]
OF_IMPUTE = {"censored": {"x": (None, 0.0)}, "applies": {"x": {"b": 1}}, "subject": "id"}


def documented():
    section = text_of(ROOT / "docs" / "architecture.md").split("## Options by model")[1]
    lines = [line for line in section.split("\n## ")[0].splitlines() if line.startswith("| ")]
    head, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines)
    assert head[1:] == [model.__name__ for model in MODELS]
    return {name: [cell == "yes" for cell in cells] for name, *cells in rows}


def made(model, **options):
    return model(*("z ~ b", "linear") * ("formula" in options_of(model)), **options)


def test_the_table_has_every_models_options():
    names = {name for model in MODELS for name in options_of(model)}
    table = {name: row for name, row in documented().items() if name not in OF_IMPUTE}
    assert table == {name: [name in options_of(model) for model in MODELS] for name in names}


@pytest.mark.parametrize("model", MODELS)
def test_an_option_of_another_model_is_refused_by_name(model):
    for name, row in documented().items():
        if name not in OF_IMPUTE and not row[MODELS.index(model)]:
            with pytest.raises(jm.SpecificationError, match=f"no option `{name}`") as raised:
                made(model, **{name: None})
            assert [f"jm.{other.__name__}(" in str(raised.value) for other in MODELS] == row


@pytest.mark.parametrize("option", OF_IMPUTE)
@pytest.mark.parametrize("model", MODELS)
def test_an_option_of_impute_is_honoured_or_refused_as_the_table_says(model, option):
    rng = np.random.default_rng(1)
    b, z, x = 1.0 * (rng.random(90) < 0.6), rng.standard_normal(90), rng.uniform(1, 2, 90)
    data = pd.DataFrame({"z": z, "b": b, "x": np.where(b == 1, x, np.nan)})
    data.loc[:9, ["b", "x"]] = np.nan
    if option == "subject":
        data = data.loc[data.index.repeat(2)].rename_axis("id").reset_index()
    if not documented()[option][MODELS.index(model)]:
        with pytest.raises(jm.SpecificationError, match=f"cannot honour `{option}`"):
            impute(data, made(model), **{option: OF_IMPUTE[option]})
        return
    long = impute(data, made(model), **{option: OF_IMPUTE[option]}).long()
    if option == "applies":
        assert (long["x"].notna() == (long["b"] == 1)).all()
    elif option == "subject":
        assert long.groupby([".imp", "id"])["x"].nunique().max() == 1
    else:
        assert np.sum(long["x"] <= 0) == data["x"].isna().mean() * len(long)
