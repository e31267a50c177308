import base64
import re
import warnings
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import jointmi as jm
from jointmi.regressions.registry import _REGISTRY, FAMILIES
from jointmi.report import markup, methods, report
from jointmi.sampling.assumptions import Imputed
from jointmi.sampling.imputations import verdict
from jointmi.tables.model_names import method_name

DESIGN = jm.Matched("set", case="d", on="age")
FORMULA = "d ~ gall + ob"
# Other tests register methods of their own, some of them on import.
BUILT_IN = [
    name
    for name, entry in _REGISTRY.items()
    if entry.function is None or entry.function.__module__.startswith("jointmi")
]
HOSTILE = "<script>alert(1)</script>"


class Page(HTMLParser):
    """A report's elements, and its text by section."""

    def __init__(self, path):
        super().__init__()
        self.elements, self.text, self._section = [], {"": ""}, ""
        self.source = path.read_text("utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        if tag == "section":
            self._section = dict(attributes)["id"]
            self.text[self._section] = ""

    def handle_data(self, data):
        self.text[self._section] += data

    def all(self, tag):
        return [attributes for name, attributes in self.elements if name == tag]


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    def write(result, **options):
        path = tmp_path_factory.mktemp("report") / "report.html"
        report(result, path, **options)
        return Page(path)

    return write


@pytest.fixture(scope="module")
def data():
    data = jm.datasets.endometrial()[["set", "d", "gall", "ob", "age", "duration"]]
    levels = data["ob"].cat.rename_categories(["=1+1", HOSTILE])
    noise = np.random.default_rng(0).normal(size=len(data))
    return data.assign(ob=levels, **{f'$x$"{HOSTILE}': np.where(noise > 1, np.nan, noise)})


@pytest.fixture(scope="module")
def imputations(data):
    return jm.impute(data, jm.Normal(), design=DESIGN, exclude="duration", m=8, seed=5)


@pytest.fixture(scope="module")
def pooled(imputations):
    return jm.pool(jm.fit(imputations, FORMULA, "clogit"))


@pytest.fixture(scope="module")
def page(write, imputations, pooled):
    return write(imputations, pooled=pooled, title=HOSTILE)


def test_the_page_refers_to_nothing_outside_itself(page):
    images = page.all("img")
    assert len(images) == 5
    for image in images:
        assert base64.b64decode(image["src"].removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
    assert [link["href"] for link in page.all("a")] == [f"#{name}" for name in page.text if name]
    used = {name for _, attributes in page.elements for name in attributes}
    assert not used & {"srcset", "action", "data", "background"}
    assert not re.search(r"https?:|url\(|@import|<link|<iframe", page.source)


def test_labels_stay_text(page):
    assert not page.all("script")
    for section in ("", "results", "missing-values", "model", "convergence", "methods"):
        assert HOSTILE in page.text[section]


def test_results_notes_and_diagnostics_are_those_of_the_run(page, imputations, pooled):
    for value in np.exp(pooled.table[["estimate", "conf_low", "conf_high"]]).to_numpy().ravel():
        assert f"{value:.3f}" in page.text["results"]
    assert imputations.notes
    assert all(note in page.text["model"] for note in imputations.notes)
    assert imputations.convergence().index[0] in page.text["convergence"]
    assert verdict(imputations) in page.text[""]
    assert "took no part: duration" in page.text["missing-values"]


def test_the_methods_paragraph_is_filled_in_from_the_run(page, imputations, data):
    incomplete = data.drop(columns="duration").isna().any(axis=1).sum()
    for phrase in [
        f"Of 315 rows in 63 matched sets, {incomplete} (",
        "ob (15.9%)",
        "8 imputations",
        "multivariate normal model, conditional on case status and the matching variables (age)",
        "missing at random",
        f"Each of 4 chains had a warm-up of {imputations.warmup} iterations",
        "(seed 5)",
        f"conditional logistic regression ({FORMULA})",
    ]:
        assert phrase in page.text["methods"]
    assert "duration" not in page.text["methods"]


@pytest.mark.parametrize(
    ("model", "said", "unsaid"),
    [
        (jm.LatentNormal(matching="set"), "intercepts for each matched set", "matching variables"),
        (jm.GeneralLocation(backend="pymc"), "location model, sampled by the No-U-Turn", "chained"),
        (jm.FCS(shift={"ob": 1}), "Departure from missing at random", "assumed"),
        (jm.FCS(jm.method("midas", power=2)), "Departure from missing at random", "assumed"),
        (jm.SMCFCS(FORMULA, "clogit"), "substantive-model-compatible", "Departure"),
    ],
)
def test_each_model_is_described_as_itself_even_once_saved(imputations, model, said, unsaid):
    run = replace(model, backend="gibbs") if hasattr(model, "backend") else model  # to save time
    with warnings.catch_warnings(action="ignore", category=jm.ConvergenceWarning):
        options = {"m": 2, "warmup": 0, "thin": 10, "exclude": imputations._assumptions.excluded}
        made = jm.impute(imputations.data, run, design=imputations.design, seed=1, **options)
    for stored in (model, str(model)):
        paragraph = methods.of_imputations(replace(made, model=stored), [])
        assert said in paragraph
        assert unsaid not in paragraph


def test_the_methods_paragraph_names_scales(data):
    data = data[["d", "age"]].assign(age=data["age"].mask(data.index < 9))
    imputations = jm.impute(data, jm.Normal(), transform={"age": "log"}, m=4, seed=1)
    assert "log scale" in methods.of_imputations(imputations, [])


def test_a_run_that_has_not_converged_says_so_at_the_top(write, data):
    with pytest.warns(jm.ConvergenceWarning):
        short = jm.impute(data[["d", "ob"]], jm.Normal(), m=4, warmup=0, thin=1, seed=1)
    page = write(short)
    assert "NOT converged" in page.text[""]
    assert "did not meet the criteria" in page.text["methods"]
    assert "results" not in page.text


def test_stacked_imputations_claim_no_model(write, imputations):
    stacked = imputations.long(include_original=True)[[".imp", ".id", "d", "ob"]]
    page = write(jm.Imputations.from_long(stacked))
    assert "Convergence is unknown" in page.text["convergence"]
    assert "read from stacked data" in page.text["methods"]
    assert "at random" not in page.text["methods"]


def test_data_without_missing_values(write):
    page = write(jm.impute(pd.DataFrame({"x": [1.0, 2, 4], "y": [2.0, 1, 5]}), m=2))
    assert "had no missing values" in page.text["methods"]
    assert not page.all("img")


def test_a_comparison_shows_every_model_and_every_failure(write, data):
    models = {HOSTILE: jm.Normal(), "broken": jm.FCS({"absent": "pmm"})}
    data = data[["set", "d", "gall", "ob", "age"]]
    with pytest.warns(jm.JointMIWarning, match="'broken' failed"):
        comparison = jm.compare(data, FORMULA, "clogit", models=models, design=DESIGN, seed=1)
    page = write(comparison)
    assert not page.all("script")
    assert "broken failed" in page.text[""]
    for estimate in np.exp(comparison.table["estimate"]):
        assert f"{estimate:.3f}" in page.text["results"]
    assert all(note in page.text["models"] for note in comparison.imputations[HOSTILE].notes)
    assert "No result was obtained for “broken”" in page.text["methods"]


def test_refusals_write_nothing(tmp_path, data, imputations, pooled):
    path = tmp_path / "a.html"
    other = jm.impute(data, jm.Normal(), design=DESIGN, exclude="duration", m=8, seed=6)
    for arguments, options, message in [
        ((other, path), {"pooled": pooled}, "other imputations"),
        ((pooled, path), {}, "not a Pooled"),
        ((imputations, pooled), {}, "path must be"),
        ((imputations, path), {"pooled": pooled.table}, "not a DataFrame"),
        ((imputations, tmp_path / "a.pdf"), {}, "must end in .html"),
    ]:
        with pytest.raises(jm.SpecificationError, match=message):
            report(*arguments, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_a_validation_has_a_section_and_its_warning_opens_the_page(write):
    rng = np.random.default_rng(1)
    x, noise = rng.standard_normal((2, 200))
    data = pd.DataFrame({"y": 2 * x + noise, "x": np.where(rng.random(200) < 0.3, np.nan, x)})
    short, model = {"m": 2, "chains": 1, "warmup": 1, "thin": 1, "seed": 1}, jm.FCS(shift={"x": 3})
    validation = jm.validate(data, "y ~ x", "linear", models={HOSTILE: model}, masks=5, **short)
    imputations = jm.impute(data, model, **short)
    page = write(imputations, validation=validation)
    assert "moves these estimates" in page.text[""]
    assert f"{validation.table['shift'].iloc[1]:+.2f}" in page.text["validation-by-masking"]
    assert not page.all("script")
    with pytest.raises(jm.SpecificationError, match=r"result of jm\.validate"):
        write(imputations, validation=validation.table)


@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_a_derived_column_with_no_observed_value_is_drawn(tmp_path):
    data = jm.datasets.matched_study(40, seed=1)[["xconA", "xconB"]].assign(ratio=float("nan"))
    model = jm.FCS(derived={"ratio": "xconA - xconB"})
    imp = jm.impute(data, model, m=2, chains=1, warmup=2, thin=1, seed=1)
    assert len(jm.plot.scatter(imp, "xconA", "xconB", by="ratio").axes) == 3
    jm.report(imp, tmp_path / "page.html")
    assert "Densities of observed" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.slow
def test_tables_and_joint_tests_are_shown_and_described(write, imputations, pooled, monkeypatch):
    monkeypatch.setattr(markup, "figure", lambda *_: "")  # to save time
    crude = jm.pool(jm.fit(imputations, "d ~ gall", "clogit"))
    table = jm.table({"Crude": crude, "Adjusted": pooled}, title="Main table")
    test = pooled.test(["gall", "ob"], "D3")
    page = write(imputations, tables=table, tests={"Both": test}, labels={"ob": "obesity"})
    assert table._repr_html_() in page.source
    assert not page.all("script")
    assert f"Both: {test.hypothesis}" in page.text["results"]
    assert f"{test.statistic:.2f}" in page.text["results"]
    for phrase in [f"(d ~ gall; {FORMULA})", "pooled likelihood-ratio test", "obesity (15.9%)"]:
        assert phrase in page.text["methods"]
    assert page.text["methods"].count("Rubin's rules") == 1
    with pytest.raises(jm.SpecificationError, match="Pass it as tables="):
        write(imputations, pooled=table)


def test_every_method_has_a_name_that_a_reader_would_know():
    for name in [*BUILT_IN, *FAMILIES]:
        assert "user-supplied" not in method_name(Imputed(method=name))
    assert method_name(Imputed(method="pmm or mine")) == (
        "predictive mean matching or a user-supplied method (“mine”)"
    )


@pytest.mark.slow
def test_the_paragraph_words_the_substantive_model_its_methods_and_cuts(write, monkeypatch):
    monkeypatch.setattr(markup, "figure", lambda *_: "")
    data, formula = jm.datasets.endometrial()[["d", "ob", "age"]], "d ~ ob + quantiles(age, 3)"
    with warnings.catch_warnings(action="ignore", category=jm.JointMIWarning):
        run = {"m": 2, "chains": 1, "warmup": 2, "thin": 1, "seed": 1}
        imputations = jm.impute(data, jm.SMCFCS("d ~ ob + age", "logistic"), **run)
        table = jm.table(jm.pool(jm.fit(imputations, formula, "logistic")))
    paragraph = write(imputations, tables=table, labels={"age": "Age"}).text["methods"]
    for phrase in [
        "The substantive model was logistic regression (d ~ ob + age).",
        "We imputed ob by Bayesian logistic regression.",
        f"For Age, the values were cut at {data['age'].quantile(1 / 3):g}, ",
        "Trends were tested",
    ]:
        assert phrase in paragraph
    assert "Joint hypotheses" not in paragraph
