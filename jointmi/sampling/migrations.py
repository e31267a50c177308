"""Bringing the description in an older file of imputations up to the current format."""

from collections.abc import Callable
from typing import Any

from jointmi.data.storage import dump_value, load_value
from jointmi.notes import UNKNOWN, Note, dump_note
from jointmi.sampling.assumptions import Assumptions, Imputed, Reflects

Description = dict[str, Any]


def _from_version_1(saved: Description) -> Description:
    """Keep what its "traits" held, and call the rest unknown."""
    traits, design = load_value(saved["traits"]), load_value(saved["design"]) or {}
    reflects: Reflects = "lines" if traits["linear"] else "unknown"
    labels = [load_value(entry["label"]) for entry in saved["filled"]]
    model = saved["model"] or ""
    assumptions = Assumptions(
        columns={
            label: Imputed(
                reflects="analysis" if traits["formula"] else reflects,
                inference=label not in traits["baselines"],
            )
            for label in labels
        },
        excluded=traits["excluded"],
        groups=design.get("set", design.get("cluster")),
        matching=_matching_in_version_1(model, design),
        formula=traits["formula"],
        at_random=None
        if not model or model.startswith("PyMCModel")
        else not ("shift=" in model or "power=" in model),
    )
    return saved | {
        "assumptions": dump_value(assumptions.to_dict()),
        "notes": [dump_value(dump_note(_note_in_version_1(text))) for text in saved["notes"]],
    }


def _matching_in_version_1(model: str, design: dict[str, Any]) -> str:
    if not model or model.startswith("PyMCModel"):
        return UNKNOWN
    if not design:
        return "none"
    return "variables" if design.get("on") and "matching='set'" not in model else "set"


def _note_in_version_1(text: str) -> Note:
    """Give codes to the notes that a methods paragraph repeats; their words are fixed."""
    if text.startswith(("Imputed values of", "The log odds of imputed")) and " shifted" in text:
        return Note(text, code="shift")
    if text.startswith("Imputed ") and not text.startswith("Imputed values of"):
        return Note(text, code="methods")
    return Note(text, code="transform") if " is modelled on the " in text else Note(text)


# By the version that each starts from; it gives the next. All that version 3 added is optional.
MIGRATIONS: dict[int, Callable[[Description], Description]] = {1: _from_version_1, 2: dict}
