"""Times of day and durations, as they are written."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jointmi.files.source import Source

_TIME = re.compile(
    r"(?:(?P<days>-?\d{1,6}) days?,? \+?)?(?P<minus>-)?(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?(?: ?(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)


def looks_like_time(text: str) -> bool:
    """Say whether a cell has the shape of a time. A dilution, such as 1:40, is likelier a level."""
    return bool(_TIME.fullmatch(text)) and not re.fullmatch(r"1:\d+", text)


def parse_times(label: Hashable, cells: pd.Series, source: Source) -> np.ndarray | None:
    """Read distinct cells as durations, a time of day from midnight; None unless every one is."""
    if not (all(map(_TIME.fullmatch, cells)) and any(map(looks_like_time, cells))):
        return None
    times = [time for text in cells if (time := _TIME.fullmatch(text))]
    hours_in_doubt = not any(time["seconds"] or time["half"] for time in times)
    source.note(
        f"{label!r} is read as durations, so {cells[0]!r} is {_seconds(times[0]) / 3600:.4g} "
        f"hours. If that is wrong, pass text={label!r}.",
        code="read_times",
        columns=[label],
        warning=hours_in_doubt,  # they could be minutes and seconds, or ratios
    )
    return np.array([round(_seconds(time) * 1e6) for time in times], "m8[us]")


def _seconds(time: re.Match[str]) -> float:
    hours = int(time["hours"])
    if time["half"]:
        hours = hours % 12 + 12 * (time["half"].lower() == "p")
    clock = 3600 * hours + 60 * int(time["minutes"])
    seconds = clock + float((time["seconds"] or "0").replace(",", "."))
    return 86_400 * int(time["days"] or 0) + (-seconds if time["minus"] else seconds)
