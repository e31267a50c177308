"""Text from a saved file reaches no file, import or attribute. Every marker here is harmless."""

import builtins
import sys
from contextlib import suppress
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jointmi as jm
from jointmi.cli import main
from jointmi.formulas.outcomes import other_causes, read_outcome
from jointmi.formulas.reading import namespace, read_formula, try_formula
from jointmi.formulas.untrusted import FUNCTIONS, Untrusted
from jointmi.sampling.imputations import assumptions_of
from tests.analysis.heard import codes
from tests.analysis.imputed import hot_deck, with_missing

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"t": RNG.exponential(size=60), "e": np.arange(60) % 2, "x": RNG.random(60)})
DATA["a b"], DATA["g"] = RNG.random(60), RNG.choice(["u", "v"], 60)


class Markers:
    """Code that leaves a mark if it runs: by a call, an attribute, an import or a file."""

    def __init__(self, folder):
        self.calls, self.file = [], folder / "marker"
        self.texts = [
            "mark()",
            "np.mark()",
            "x.mark",
            "np.log(x).mark",
            "x.pipe(np.mark)",
            "(lambda: mark())()",
            "[mark() for _ in 'a']",
            "f'{np.mark()}'",
            "__import__('marker_module')",
            f"np.savetxt({str(self.file)!r}, [1])",
            f"x.to_csv({str(self.file)!r})",
            "Q('x', mark())",
            "`np`.mark()",
        ]

    def mark(self, *_):
        self.calls.append(1)
        return 1

    def left(self):
        """Say whether any mark was left, and wipe them."""
        found = [self.calls[:], sys.modules.pop("marker_module", None), self.file.exists()]
        self.calls.clear()
        self.file.unlink(missing_ok=True)
        return any(found)


@pytest.fixture
def markers(tmp_path, monkeypatch):
    made = Markers(tmp_path)
    (tmp_path / "marker_module.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    for owner, mark in [(builtins, made.mark), (np, made.mark), (pd.Series, property(made.mark))]:
        monkeypatch.setattr(owner, "mark", mark, raising=False)
    yield made
    plt.close("all")


LEAVES = ["x", "e", "`a b`", "Q('a b')", "1", "2.5", "'u'", '"it\'s"', "np.pi"]
SHAPES = [
    *("(# + #)", "(# * #)", "(# > #)", "(# & #)", "(-#)", "[#, #]", "(# if # else #)", "x[#]"),
    *("I(#)", "np.log(#)", "np.where(#, #, #)", "center(#)", "C(#, #)", "bs(x, df=#)", "abs(#)"),
    *("x.clip(#, #)", "x.where(#)", "I(#).isin([#])", "I(#).astype(int)", "x.astype(#)", "I(*#)"),
]
FORMULAS = ["Surv(t, #) ~ x", "Surv(t, e) ~ I(#)", "{#} ~ x", "I(#) ~ .", "t ~ x + (I(#) | g)"]
SLIPS = [*"'\"`\\~(){}|#\n", " + strata(g)", " + (1 | g)"]


def random_formula(rng, markers):
    """Nest allowed and forbidden parts, and perhaps slip in what could mislead a lexer."""

    def pick(choices):
        return choices[rng.integers(len(choices))]

    def fill(shape, depth):
        first, *rest = shape.split("#")
        return first + "".join(expression(depth) + part for part in rest)

    def expression(depth):
        if depth and rng.random() < 0.6:
            return fill(pick(SHAPES), depth - 1)
        return pick(markers.texts if rng.random() < 0.35 else LEAVES)

    text = fill(pick(FORMULAS), 3)
    for _ in range(rng.poisson(0.5)):
        at = rng.integers(len(text))
        text = text[:at] + pick(SLIPS) + text[at:]
    return text


def use(text):
    """Parse a formula and evaluate its every factor, which is more than any check does."""
    if (formula := try_formula(text, DATA.columns)) is None:
        return False
    terms = [*formula.predictors, *(formula.slopes or ())]
    for factor in [formula.outcome, *(factor for term in terms for factor in term.factors)]:
        with suppress(Exception):
            read_outcome(factor, DATA.copy(), "survival", {})
    return True


@pytest.mark.filterwarnings("ignore")
def test_no_random_stored_formula_leaves_a_mark(markers):
    rng, allowed, live = np.random.default_rng(1), 0, 0
    for _ in range(1000):
        text = random_formula(rng, markers)
        allowed += use(Untrusted(text))
        assert not markers.left(), text
        use(text)
        live += markers.left()
    # The test has teeth: many pass the list, and many would have acted had the user typed them.
    assert min(allowed, live) > 100


@pytest.mark.parametrize(
    "term",
    [
        "np.log(x) * C(g, Treatment('u')) + offset(log(t))",
        "bs(x, df=4) + quantiles(`a b`, 3) + poly(Q('a b'), 2) + C(g, contr.sum)",
        "I(np.where((x > 0.5) & ~(e == 1), x ** 2, -np.pi)) + {x / 365.25}",
        "I(x.clip(0, 1).between(0.1, 0.2).astype(int)) + I(x - x.mean()) + I(t.dt.year)",
        "I(g == \"it's\") + I(g.isin(['u', 'v'])) + (1 + np.sqrt(x) | g) + strata(e)",
        ". - g",
    ],
)
def test_ordinary_formulas_are_read_as_if_typed(term):
    text = f"Surv(t, e == 1) ~ {term}"
    stored = read_formula(Untrusted(text), DATA.columns)
    assert stored.terms == read_formula(text, DATA.columns).terms


def test_a_new_formula_function_is_put_on_the_list_or_left_off_on_purpose():
    assert namespace().keys() - FUNCTIONS == {"np", "contr", "lag", "hashed"}


@pytest.mark.parametrize("term", ["I(9**9**9)", "C(g, '\"')", "C(g, _state=1)", "x.astype('M8')"])
def test_what_is_made_of_allowed_parts_may_still_be_refused(term):
    assert try_formula(f"t ~ {term}", DATA.columns)
    with pytest.raises(jm.SpecificationError, match="may hold code"):
        read_formula(Untrusted(f"t ~ {term}"), DATA.columns)


def built_for(formula, data=DATA):
    data = with_missing(data, "x")
    return hot_deck(data, reflects="analysis", formula=formula, family="cox", matching="none")


def test_a_refused_formula_is_kept_and_counts_as_unknown(markers):
    typed = built_for(("Surv(t, e.pipe(np.abs)) ~ x", "Surv(t, 1 - e) ~ x"))
    typed.save("one.nc")
    jm.load("one.nc").save("again.nc")
    loaded = jm.load("again.nc")
    assert assumptions_of(loaded) == assumptions_of(typed)
    for formula, family, code in [
        ("Surv(t, e) ~ x * g", "cox", "term_not_reflected"),
        ("t ~ x", "linear", "other_analysis"),
    ]:
        assert codes(typed, formula, family) == [code]
        assert codes(loaded, formula, family) == []
    assert codes(loaded, "t ~ x + (1 | g)", "linear") == ["groups_ignored"]


def test_no_marker_acts_in_a_fit_to_a_saved_file(markers):
    for text in markers.texts:
        formula = f"Surv(t, e * center({text})) ~ x"
        use(formula)
        assert markers.left(), text  # as typed, it acts
        built_for(formula).save("theirs.nc")
        loaded = jm.load("theirs.nc")
        assert codes(loaded, "Surv(t, e) ~ x", "cox") == codes(loaded, "t ~ x", "linear") == []
        assert not markers.left(), text


@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_no_label_level_or_note_acts_in_any_verb(markers):
    code = "center(np.mark())"
    label = f"t` + {code} + `t"  # which would end the backticks of a formula made from it
    data = DATA.assign(g=DATA["g"].map({"u": "u", "v": code}))
    data.insert(0, label, RNG.random(60))
    notes = (jm.Note(code, code="transform"),)
    replace(built_for(f"Surv(t, {code}) ~ x", data), notes=notes).save("theirs.nc")
    loaded = jm.load("theirs.nc")

    def by_position(frame):
        return sm.OLS(frame.iloc[:, 0], pd.get_dummies(frame[["x", "g"]], dtype=float)).fit()

    assert len(jm.pool(jm.fit(loaded, by_position)).table) == 3
    other = replace(loaded, draws=loaded.draws * 0.5)
    joined = jm.Imputations.concat([loaded, other]).assign(y="2 * t")
    pooled = jm.pool(jm.fit(joined, "Surv(t, e) ~ . - y", "cox"))
    assert label in pooled.table.index
    jm.summarise(loaded)
    jm.report(loaded, "report.html")  # which draws the plots
    assert main(["analyse", "theirs.nc", "--formula", "Surv(t, e) ~ x", "--family", "cox"]) == 0
    assert not markers.left()


def test_a_cause_that_could_end_its_quotes_is_not_written_into_a_formula():
    status = ["death", "Crohn's", "~ + strata(')", 'a"\\', "`"]
    frame = pd.DataFrame({"t": 1.0, "status": status})
    formula = read_formula("Surv(t, status == 'death') ~ 1", frame.columns)
    assert list(other_causes(formula, frame)) == ['Surv(t, status == "Crohn\'s")']
