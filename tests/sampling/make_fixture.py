"""Write the fixture of the current file format: ``python -m tests.sampling.make_fixture``.

Run it once for each new format version. The fixtures of released versions are never rewritten.
"""

from pathlib import Path

import pandas as pd

import jointmi as jm
from jointmi.sampling.file import FORMAT_VERSION


def fixture_frame():
    """A frame with each way of storing a column, free of random draws and of pandas' defaults."""
    rows = range(24)
    seen = [pd.Timestamp("2020-01-01", tz="UTC") + pd.Timedelta(hours=i**2) for i in rows]
    columns = {
        "set": pd.Series([i // 3 for i in rows], dtype="int64"),
        "d": pd.Series([i % 3 == 0 for i in rows]),
        "age": pd.Series([50 + i // 3 * 1.5 for i in rows], dtype="float32"),
        "dose/day": pd.Series([100 + i * 7 % 23 for i in rows], dtype="Int64"),
        "grade": pd.Series(
            ["low", "mid", "top", "low"] * 6,
            dtype=pd.CategoricalDtype(
                pd.Index(["low", "mid", "top", "unused"], dtype=object), True
            ),
        ),
        "seen": pd.Series(seen, dtype="datetime64[s, UTC]"),
        "ward": pd.Series(list("abbab" * 5)[:24], dtype=pd.StringDtype("python")),
        "score": pd.Series([i * 5 % 11 - 4.5 for i in rows], dtype="double[pyarrow]"),
        "remark": pd.Series(["é", None, 3] * 8, dtype=object),
    }
    for j, label in enumerate(["dose/day", "grade", "seen", "ward", "score"]):
        columns[label] = columns[label].mask([i % 11 == 2 * j for i in rows])
    frame = pd.DataFrame(columns)
    frame.columns = frame.columns.astype(object)
    return frame.set_axis(pd.Index([f"p{i}" for i in rows], dtype=object, name="who"))


def wide_frame():
    """Pairs with subtypes and a reused control, and enough columns to be packed."""
    who = [*range(23), 1]
    columns = {"set": [i // 2 for i in range(24)], "d": [1, 0] * 12, "id": who}
    columns["type"] = [1.0, None, 2.0, None] * 6
    for j in range(100):
        values = [((i + 3) * (j + 5) ** 2 + i**3 * j) % 211 / 4 for i in who]
        columns[f"m{j}"] = [
            None if j < 3 and i % 7 == j else x for i, x in zip(who, values, strict=True)
        ]
    frame = pd.DataFrame(columns)
    frame.columns = frame.columns.astype(object)
    return frame


if __name__ == "__main__":
    stem = Path(__file__).parent / "fixtures" / f"format-{FORMAT_VERSION}"
    design = jm.Matched("set", case="d", on="age")
    options = {"m": 4, "chains": 2, "warmup": 20, "thin": 10, "seed": 1, "exclude": "remark"}
    imp = jm.impute(fixture_frame(), jm.GeneralLocation(), design=design, **options)
    imp.save(stem.with_suffix(".nc"))
    imp.long().drop(columns="remark").to_csv(stem.with_suffix(".csv"), index=False)
    design = jm.Matched("set", case="d", subtype="type")
    options = {"m": 2, "chains": 1, "warmup": 10, "thin": 2, "seed": 1, "subject": "id"}
    imp = jm.impute(wide_frame(), jm.LatentNormal(factors=1), design=design, **options)
    imp.save(f"{stem}-wide.nc")
    imp.long().to_csv(f"{stem}-wide.csv", index=False)
