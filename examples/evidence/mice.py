"""R's mice with all its defaults, in one R process that lasts as long as this one."""

import functools
import subprocess
import tempfile
from pathlib import Path

import pandas as pd


@functools.cache
def _process():
    command, pipe = ["Rscript", Path(__file__).with_name("mice.R")], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)


def completed(data, design, seed):
    """Return mice's five frames. It sees every column but the label of a set or cluster."""
    group = getattr(design, "set", None) or getattr(design, "cluster", None)
    given = data.drop(columns=group or [])
    dates = given.select_dtypes("datetime").columns
    others = given.columns.drop([*dates, *given.select_dtypes("number")])
    coded = {name: given[name].astype("category").cat for name in others}
    binary = [name for name, column in given.items() if column.hasnans and column.nunique() == 2]
    given = given.assign(**{name: one.codes.mask(one.codes < 0) for name, one in coded.items()})
    given = given.assign(**{name: (given[name] - given[name].min()).dt.days for name in dates})
    with tempfile.TemporaryDirectory() as folder:
        paths = Path(folder, "given.csv"), Path(folder, "returned.csv")
        given.to_csv(paths[0], index=False)
        print(*paths, seed, *coded, *binary, sep="\t", file=_process().stdin, flush=True)
        if not _process().stdout.readline():
            _process.cache_clear()
            raise RuntimeError("mice failed.")
        long = pd.read_csv(paths[1])
    for name, one in coded.items():
        long[name] = one.categories[long[name]]
    frames = long.drop(columns=dates).groupby(".imp")  # no analysis reads a date
    return [data.fillna(frame.set_axis(data.index)) for _, frame in frames]
