"""What every imputation model owes awkward input. A model joins with one line:

TestMine = contract(Mine())
"""

import datetime
import decimal
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import jointmi as jm
from jointmi.data.dtypes import is_missing

MATCHED = jm.Matched("set", case="d", on=["age"])


def contract(model, *, faithful=True, slow=False, **run):
    """Build the test class for a model.

    `model` is a specification, or a function of (data, design) that returns one. `faithful=False`
    is for methods that do not claim to keep relations between columns. `run` overrides the
    options of `impute`.
    """
    options = {"m": 4, "chains": 2, "warmup": 30, "thin": 10, "seed": 1, "n_jobs": 1} | run
    members = {"model": staticmethod(model) if callable(model) else model, "options": options}
    bases = (Frames, Sets, Relations) if faithful else (Frames, Sets)
    return type("Contract", bases, members | {"pytestmark": [pytest.mark.slow] if slow else []})


def check_invariants(imp, data, carried=()):
    """Observed cells, labels and dtypes are untouched, and every requested cell is filled."""
    for completed in (imp.complete(0), imp.complete(imp.m - 1)):
        pd.testing.assert_index_equal(completed.index, data.index, exact=True)
        pd.testing.assert_index_equal(completed.columns, data.columns, exact=True)
        for j, label in enumerate(data.columns):
            before, after = data.iloc[:, j], completed.iloc[:, j]
            kept = np.ones(len(data), bool) if label in carried else ~is_missing(before)
            pd.testing.assert_series_equal(after[kept], before[kept], check_exact=True)
            assert not is_missing(after)[~kept].any()


def check_round_trip(imp, path):
    imp.save(path)
    loaded = jm.load(path)
    pd.testing.assert_frame_equal(loaded.data, imp.data, check_exact=True)
    pd.testing.assert_frame_equal(loaded.complete(1), imp.complete(1), check_exact=True)
    assert loaded.draws.identical(imp.draws)
    assert loaded.trace.identical(imp.trace)
    for name in ("design", "seed", "notes", "m", "warmup", "thin", "_assumptions"):
        assert getattr(loaded, name) == getattr(imp, name)
    assert list(map(vars, loaded.notes)) == list(map(vars, imp.notes))
    assert loaded.model == str(imp.model)


def check_described(imp, folder):
    """Each variable of the trace says what it is, wherever the trace goes."""
    imp.save(folder / "imp.nc")
    loaded = jm.load(folder / "imp.nc")
    again = jm.Imputations.concat([loaded])
    for name in imp.trace.data_vars:
        said = imp.trace[name].attrs
        assert said["description"].endswith(".")
        assert said["adjusted_for"]
        for trace in (loaded.trace, again.trace, loaded.to_arviz().posterior):
            assert trace[name].attrs == said


def base(n=60, seed=0):
    """A complete `z`, and a continuous `x` and binary `b` that depend on it and are incomplete."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal(n)
    data = pd.DataFrame({"z": z, "x": z + rng.standard_normal(n)})
    data["b"] = pd.Categorical(np.where(z + rng.standard_normal(n) > 0, "yes", "no"))
    data.loc[::5, "x"] = np.nan
    data.loc[1::6, "b"] = np.nan
    return data


def study(sets=24, seed=0):
    """Unequal, shuffled, text-labelled sets: some of one row, some with two cases or none."""
    rng = np.random.default_rng(seed)
    member = np.repeat(np.arange(sets), np.resize([3, 4, 2, 5, 1, 3], sets))
    data = base(member.size, seed)
    position = pd.Series(member).groupby(member).cumcount().to_numpy()
    data["d"] = ((position < 1 + (member % 6 == 3)) & (member != 1)).astype(int)
    data["age"] = rng.normal(60, 8, sets)[member]
    data["set"] = [f"set {k}" for k in member]
    data.loc[member == 0, "x"] = np.nan
    return data.sample(frac=1, random_state=seed)


def dtype_zoo(n=48):
    """Series of every supported dtype and missing-value marker, by name."""
    rng = np.random.default_rng(5)

    def holed(values, dtype=None, marker=None):
        hole = rng.permutation(n) < 6
        return pd.Series(
            [marker if h else v for v, h in zip(values, hole, strict=True)], dtype=dtype
        )

    def numbers():
        return (50 + 10 * rng.standard_normal(n)).tolist()

    def whole():
        return rng.integers(20, 90, n).tolist()

    def words():
        return rng.choice(["low", "mid", "top"], n).tolist()

    def flags():
        return (rng.random(n) < 0.5).tolist()

    def times():
        return pd.Timestamp("2020-03-01") + pd.to_timedelta(rng.integers(0, 10**7, n), unit="s")

    return {
        "bool": pd.Series(flags()),
        "boolean": holed(flags(), "boolean"),
        "object bool": holed(flags(), object),
        "Int64": holed(whole(), "Int64", pd.NA),
        "UInt8": holed(rng.integers(0, 256, n).tolist(), "UInt8"),
        "Float64": holed(numbers(), "Float64"),
        "float32": holed(numbers(), "float32", np.nan),
        "object float": holed(numbers(), object),
        "decimal": holed([decimal.Decimal(f"{x:.2f}") for x in numbers()], object),
        "string": holed(words(), "string"),
        "str": holed(words(), pd.StringDtype(na_value=np.nan), np.nan),
        "object text": holed(words(), object, pd.NA),
        "category": holed(words(), "category"),
        "ordered": holed(words(), pd.CategoricalDtype(["top", "mid", "low"], ordered=True)),
        "intervals": pd.cut(holed(numbers(), float), 3),
        "arrow int": holed(whole(), "int32[pyarrow]"),
        "arrow float": holed(numbers(), "double[pyarrow]"),
        "arrow bool": holed(flags(), "bool[pyarrow]"),
        "arrow text": holed(words(), pd.ArrowDtype(pa.string())),
        "arrow levels": holed(words(), pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))),
        "arrow date": holed(times().date, "date32[pyarrow]"),
        "arrow time": holed(times(), pd.ArrowDtype(pa.timestamp("s", "UTC"))),
        "time": holed(times(), "datetime64[ns]", pd.NaT),
        "seconds": holed(times(), "datetime64[s]", pd.NaT),
        "zoned": holed(times().tz_localize("UTC").tz_convert("Europe/Paris"), marker=pd.NaT),
        "date": holed(times().date, object),
        "duration": holed([datetime.timedelta(hours=x) for x in numbers()], marker=pd.NaT),
    }


class Runner:
    def run(self, data, design=None, carried=(), **options):
        """Impute, check the invariants, and keep the warnings' notes in `self.warnings`."""
        model = self.model(data, design) if callable(self.model) else self.model
        before = data.copy()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", jm.JointMIWarning)
            imp = jm.impute(data, model, design=design, **(self.options | options))
        self.warnings = [w.message.args[0] for w in caught if w.category is jm.JointMIWarning]
        assert not [w.message for w in caught if w.category is RuntimeWarning]
        pd.testing.assert_frame_equal(data, before)
        check_invariants(imp, data, carried)
        return imp

    def warned(self, code, *columns):
        return any(n.code == code and set(columns) <= set(n.columns) for n in self.warnings)


def noted(result, code):
    """The columns of each note that has this code."""
    return [note.columns for note in result.notes if note.code == code]


class Frames(Runner):
    @pytest.mark.parametrize("third", range(3))
    def test_every_dtype_comes_back(self, third, tmp_path):
        zoo = dict(list(dtype_zoo().items())[third::3])
        imp = self.run(pd.DataFrame(zoo).assign(z=base(48)["z"]), warmup=2)
        check_round_trip(imp, tmp_path / "imp.nc")

    def test_awkward_labels_and_index(self, tmp_path):
        labels = ["a b", 0, "dose/day", "âge", "chain", "draw", "x", "x_row", "0", "jointmi"]
        rng = np.random.default_rng(1)
        data = pd.DataFrame(rng.standard_normal((50, 10)), columns=labels)
        data = data.mask(np.arange(50)[:, None] % 25 == np.arange(10))
        data.index = pd.MultiIndex.from_arrays([list("ab") * 25, [1] * 50], names=["who", None])
        imp = self.run(data, warmup=2)
        check_round_trip(imp, tmp_path / "imp.nc")
        assert len(imp.draws.data_vars) == 10
        assert imp.long()[0].notna().all()

    def test_empty_row_constant_identifier_and_unused_level(self):
        data = base().assign(k=7.0, who=[f"p{i}" for i in range(60)], note=np.nan)
        data["c"] = pd.Categorical(list("abd") * 20, list("abcd"))
        data.loc[3, ["z", "x", "b", "k", "c"]] = np.nan
        data.loc[10:20, "c"] = np.nan
        imp = self.run(data, exclude="note", carried=["note"])
        long = imp.long()
        assert (long["k"] == 7).all()
        assert "c" not in set(long["c"])
        assert noted(imp, "constant") == [("k",)]
        assert noted(imp, "identifier") == [("who",)]

    def test_no_missing_values_gives_copies(self):
        data = base().dropna()
        imp = self.run(data)
        assert all(frame.equals(data) for frame in imp)
        assert noted(imp, "copies")
        pooled = jm.pool(jm.fit(imp, "x ~ z", "linear")).table.loc["z"]
        exact = stats.linregress(data["z"], data["x"])
        np.testing.assert_allclose(pooled[["estimate", "std_error"]], [exact.slope, exact.stderr])

    def test_one_missing_cell_and_few_donors(self):
        imp = self.run(pd.DataFrame({"z": [1.0, 2, 4, 3], "x": [1.5, 2.5, np.nan, 2.0]}))
        assert imp.draws["x"].shape[2] == 1

    def test_a_lone_column(self):
        assert self.run(base()[["x"]]).draws["x"].shape[2] == 12

    @pytest.mark.parametrize(("origin", "unit"), [(1e9, 1.0), (0.0, 1e-9)])
    def test_units_do_not_matter(self, origin, unit):
        data = base(100)[["z", "x"]]
        plain = self.run(data).draws["x"].to_numpy()
        moved = (self.run(origin + unit * data).draws["x"].to_numpy() - origin) / unit
        # Rounding may send the two runs down different paths, so compare as independent draws.
        change = (moved - plain).mean(axis=2)
        assert abs(change.mean()) < 4 * np.sqrt(4 * plain.var() / plain.size) + 1e-6
        assert moved.std() == pytest.approx(plain.std(), rel=0.5, abs=1e-6)

    def test_collinear_columns_are_all_filled(self):
        rng = np.random.default_rng(2)
        a, b, e = rng.standard_normal((3, 80))
        data = pd.DataFrame({"a": a, "b": b, "c": a + b, "copy": b, "near": a + 0.02 * e})
        data = data.mask(np.arange(80)[:, None] % 16 == np.arange(5))
        imp = self.run(data)
        assert self.warned("dependent", "b", "copy")
        assert self.warned("dependent", "a", "c")
        assert not self.warned("dependent", "near")
        assert np.abs(imp.long().iloc[:, 2:].to_numpy()).max() < 10

    def test_more_columns_than_rows(self):
        data = pd.DataFrame(np.random.default_rng(3).standard_normal((12, 16))).add_prefix("v")
        data.iloc[:2, 0] = data.iloc[2:4, 1] = np.nan
        by_factors = noted(self.run(data), "complete_responses")  # which is made for such tables
        assert self.warned("many_terms") or self.warned("shrunk") or by_factors

    def test_negative_draws_warn(self):
        data = base(100)
        data["x"] = np.exp(data["x"])
        negative = bool((self.run(data).draws["x"] < 0).any())
        assert self.warned("implausible", "x") == negative
        assert (self.run(data, transform={"x": "log"}).draws["x"] > 0).all()

    def test_the_seed_alone_decides(self):
        data = base()
        assert self.run(data).draws.identical(self.run(data, n_jobs=2).draws)

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            (lambda d: d.assign(e=np.nan), "'e' has no observed value"),
            (lambda d: d.assign(z=d["z"].mask(d.index == 4, np.inf)), "'z' holds inf in rows 4"),
            (lambda d: d.iloc[:0], "no rows"),
            (lambda d: d.assign(w=[*range(59), "lots"]), "'w' mixes numbers with words: 'lots'"),
            (lambda d: d.assign(w=[*map(str, range(59)), "n/a"]), "'w' mixes .* 'n/a'"),
            (lambda d: d.set_axis(["z", "x", "x"], axis=1), "repeated: 'x'"),
        ],
    )
    def test_bad_frames_are_refused(self, change, message):
        with pytest.raises(jm.DataError, match=message):
            self.run(change(base()))

    def test_a_misspelt_column_gets_the_nearest(self):
        with pytest.raises(jm.SpecificationError, match="Did you mean 'weight'"):
            self.run(base().assign(weight=1), exclude=["wieght"])


class Relations(Runner):
    def test_perfect_prediction(self):
        rng = np.random.default_rng(4)
        x = np.arange(400) % 2
        data = pd.DataFrame({"x": x, "y": x * (rng.random(400) < 0.7).astype(float)})
        data.loc[:79, "y"] = np.nan
        draws = self.run(data, warmup=100).draws["y"].to_numpy()
        assert draws[..., ::2].mean() < 0.1
        assert draws[..., 1::2].mean() > 0.45

    def test_renaming_levels_changes_nothing(self):
        rng = np.random.default_rng(6)
        z = rng.standard_normal(300)
        codes = (
            np.outer(z, [-1, 1, 0]) + np.array([0.5, 0, -0.3]) + rng.gumbel(size=(300, 3))
        ).argmax(1)
        hidden, shares = np.arange(300) < 120, []
        for names in (["a", "b", "c"], ["q", "z", "k"]):
            column = pd.Series(np.array(names)[codes]).mask(hidden)
            long = self.run(pd.DataFrame({"z": z, "c": column}), m=8).long()
            drawn = long["c"].to_numpy().reshape(8, 300)[:, hidden & (z > 0)]
            shares.append([np.mean(drawn == name) for name in names])
        # A share's standard error is under 0.04: 8 imputations of 60 cells, and their parameters.
        np.testing.assert_allclose(*shares, atol=4 * np.sqrt(2) * 0.04)
        assert all(share[1] > share[0] for share in shares)


class Sets(Runner):
    @pytest.mark.parametrize(
        "design", [MATCHED, jm.Matched("set", case="d"), jm.Clustered("set")], ids=str
    )
    def test_untidy_sets(self, design):
        assert self.run(study(), design).design == design

    def test_case_status_codings_agree(self):
        data = study()
        ordered = pd.Categorical.from_codes(data["d"], ["well", "ill"], ordered=True)
        first, *others = (
            self.run(data.assign(d=status), MATCHED).draws
            for status in (data["d"], data["d"] == 1, ordered)
        )
        assert all(first.identical(other) for other in others)

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            (lambda d: d.assign(d=d["d"] + 1), r"Recode it: data\['d'\]"),
            (lambda d: d.assign(d=np.where(d["d"], "case", "control")), "Recode it"),
            (lambda d: d.assign(d=d["d"].mask(d.index == 3)), "case status 'd' is missing"),
            (lambda d: d.assign(set=d["set"].mask(d.index == 3)), "label 'set' is missing"),
            (lambda d: d.assign(age=d["age"].mask(d["set"] == "set 2")), 'matching="set"'),
        ],
    )
    def test_bad_designs_are_refused(self, change, message):
        if "matching=" in message and getattr(self.model, "matching", None) == "set":
            self.run(change(study()), MATCHED)
            return
        with pytest.raises(jm.DataError, match=message):
            self.run(change(study()), MATCHED)

    def test_a_matching_variable_is_filled_from_its_set(self):
        data = study()
        imp = self.run(data.assign(age=data["age"].mask(data.index == 4)), MATCHED)
        pd.testing.assert_series_equal(imp.complete(1)["age"], data["age"])

    @pytest.mark.parametrize("design", [MATCHED, jm.Clustered("set")], ids=str)
    def test_set_level_columns_stay_constant_within_sets(self, design):
        data = study()
        number = data["set"].str[4:].astype(int)
        hidden = (number % 7 == 0) | (data.index % 9 == 0)
        data["size"] = np.sin(number).mask(hidden)
        data["region"] = pd.Categorical.from_codes(
            np.where(hidden, -1, number % 5 % 3), list("nes")
        )
        long = self.run(data, design).long()
        assert (long.groupby([".imp", "set"])[["size", "region"]].nunique() == 1).all().all()

    def test_huge_sets(self):
        data = base(4000).assign(set=np.arange(4000) // 2000, d=(np.arange(4000) % 7 == 0) * 1)
        imp = self.run(data, jm.Matched("set", case="d"), warmup=5, m=2)
        assert np.abs(imp.draws["x"]).max() < 15
