"""From flags to the library's arguments: the data, the design and the model."""

from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import pandas as pd

from jointmi.analysis.compatibility.remedies import COMPATIBLE
from jointmi.cli import censored_and_applies
from jointmi.data.columns import level_text
from jointmi.data.designs import Clustered, Design, Matched
from jointmi.data.long import in_mice_layout
from jointmi.errors import SpecificationError, listing, require_choice
from jointmi.files import read
from jointmi.files.reading import HDF5_SIGNATURE, first_bytes
from jointmi.files.spellings import clean
from jointmi.joint import GeneralLocation, LatentNormal, Normal, ReferenceBased
from jointmi.regressions import FCS, SMCFCS, Factored, methods
from jointmi.sampling import Imputations, load
from jointmi.sampling.protocol import Model

MODELS = {
    "general-location": GeneralLocation,
    "latent-normal": LatentNormal,
    "normal": Normal,
    "fcs": FCS,
}
COMPATIBLE_MODELS = {"factored": Factored, "smcfcs": SMCFCS}  # built for the analysis
STRATEGIES = {
    "jump-to-reference": "jump",
    "copy-reference": "copy",
    "copy-increments": "increments",
}
_READING = ["missing", "text", "skip", "sheet", "encoding", "decimal", "date_format", "limits"]
_IMPUTING = ["model", "matching", "m", "seed", "warmup", "thin", "kinds", "transform", "exclude"]
_IMPUTING += ["censored", "applies", "by", "subject", "time", "reference"]


def open_table(options: Namespace) -> pd.DataFrame:
    """Read the file, which must not hold imputations."""
    found = None if _is_saved(options) else _read(options)
    if found is None or ".imp" in found:
        raise SpecificationError(
            f"{options.file.name} holds imputations already. Give it to jointmi analyse, or name "
            "the original table here."
        )
    return found


def open_table_or_imputations(options: Namespace) -> pd.DataFrame | Imputations:
    """Read the file: a table, saved imputations, or stacked completed data."""
    if _is_saved(options):
        _refuse_flags(options, [*_IMPUTING, *_READING, "all_limits", "columns"])
        imputations = load(options.file)
        matched = options.case or options.on or options.subtype
        if matched and design(options, imputations.data) != imputations.design:
            _refuse_flags(options, ["case", "on", "subtype"])
        return imputations
    frame = _read(options)
    if ".imp" not in frame:
        return frame
    _refuse_flags(options, _IMPUTING)
    grouped_only = options.set and not options.case  # the formula names the case status
    return Imputations.from_long(frame, None if grouped_only else design(options, frame))


def design(options: Namespace, frame: pd.DataFrame) -> Design:
    """Return the design that the flags describe."""
    matched = [options.set, options.case, options.on, options.subtype]
    if options.cluster and any(matched):
        raise SpecificationError(
            "Rows are clustered or matched: give --cluster or --set, not both."
        )
    if not any(matched):
        return Clustered(options.cluster) if options.cluster else None
    if not (options.set and options.case):
        raise SpecificationError("A matched study needs both --set COLUMN and --case COLUMN.")
    case, on = _case(options, frame)[0], columns(options.on, frame)
    return Matched(options.set, case=case, on=on, subtype=options.subtype)


def model(name: str | None, options: Namespace, frame: pd.DataFrame) -> Model | None:
    """Return the model of that name; None leaves the choice to `impute`."""
    if options.matching and not (options.set or options.cluster):
        raise SpecificationError("--matching needs a matched study: give --set and --case too.")
    named = options.model if isinstance(options.model, list) else [options.model or ""]
    if options.reference and STRATEGIES.keys().isdisjoint(",".join(named).lower().split(",")):
        raise SpecificationError(f"--reference needs a --model of {listing(STRATEGIES)}.")
    if name is None:
        return None
    name = name.lower()
    require_choice(name, [*MODELS, *COMPATIBLE_MODELS, *STRATEGIES, *methods().index], "model")
    if name in STRATEGIES:
        return ReferenceBased(*_reference(name, options, frame), STRATEGIES[name])
    if name in MODELS:
        return MODELS[name](matching=options.matching)
    if name not in COMPATIBLE_MODELS:
        return FCS(name, matching=options.matching)
    if not (options.formula and options.family):
        raise SpecificationError(f"{name} is built for one analysis: give --formula and --family.")
    family = COMPATIBLE.get(options.family, options.family)
    if name == "factored" and options.matching:
        raise SpecificationError("factored takes no --matching. Leave it out, or use smcfcs.")
    return COMPATIBLE_MODELS[name](
        options.formula, family, **{"matching": options.matching} if options.matching else {}
    )


def _reference(name: str, options: Namespace, frame: pd.DataFrame) -> tuple[str, Any]:
    """Return the column of arms, and the reference arm as it holds it."""
    label, _, value = (options.reference or "").partition("=")
    if not value:
        raise SpecificationError(f"{name} needs the reference arm, as in --reference arm=placebo.")
    require_choice(label, frame.columns, "column in --reference:")
    levels = {level_text(level): level for level in frame[label].dropna().unique().tolist()}
    require_choice(value, levels, f"value of {label!r}:")
    return label, levels[value]


def run_options(options: Namespace, frame: pd.DataFrame) -> dict[str, Any]:
    """Return the keywords that `impute` and `compare` share."""
    return {name: getattr(options, name) for name in ("m", "seed", "warmup", "thin")} | {
        "design": design(options, frame),
        "exclude": columns(options.exclude, frame),
        "kinds": _by_column(options.kinds, "--kinds", "dose=ordinal"),
        "transform": _by_column(options.transform, "--transform", "income=log"),
        "by": columns([options.by], frame) if options.by else None,
        "subject": options.subject,
        "time": options.time,
        **censored_and_applies.keywords(options, frame),
    }


def columns(words: Iterable[str] | None, frame: pd.DataFrame) -> list[str]:
    """Read a list of columns, which commas may separate as well as spaces."""
    parts = ([word] if word in frame else word.split(",") for word in words or ())
    labels = list(dict.fromkeys(label.strip() for part in parts for label in part if label))
    for label in labels:
        require_choice(label, frame.columns, "column")
    return labels


def _is_saved(options: Namespace) -> bool:
    return first_bytes(options.file).startswith(HDF5_SIGNATURE)


def _refuse_flags(options: Namespace, names: list[str]) -> None:
    given = [name.replace("_", "-") for name in names if getattr(options, name) is not None]
    if given:
        flags = ", ".join(f"-{name}" if name == "m" else f"--{name}" for name in given)
        raise SpecificationError(
            f"{options.file.name} holds finished imputations, which {flags} cannot change. Leave "
            "that out, or start from the original table."
        )


def _read(options: Namespace) -> pd.DataFrame:
    keywords = {name: getattr(options, name) for name in _READING}
    named = [label for word in options.limits or () for label in word.split(",")]
    keywords["limits"] = options.all_limits or named
    keywords["missing"] = _missing_codes(options.missing or ())
    frame = read(options.file, **keywords).rename(columns=str)  # a shell can name only text
    frame = in_mice_layout(frame)
    if options.case:
        _order_case_status(frame, *_case(options, frame))
    if options.columns:
        case = options.case and _case(options, frame)[0]
        listed = [*options.columns, *(options.on or ()), *(options.exclude or ())]
        kept = {*columns(listed, frame), options.set, options.cluster, case, ".imp", ".id"}
        kept.add(options.subtype)
        kept |= {*censored_and_applies.needed(options, frame, kept)}
        kept |= {*columns([getattr(options, "by", None) or ""], frame)}
        arm = (getattr(options, "reference", None) or "").partition("=")[0]
        kept |= {options.subject, options.time, arm}
        frame = frame[[label for label in frame.columns if label in kept]]
    return frame


def _missing_codes(words: Iterable[str]) -> dict[str | None, list[str]]:
    """Sort codes by the column in COLUMN=CODE; those under None hold for every column."""
    codes: dict[str | None, list[str]] = {}
    for label, _, code in (word.rpartition("=") for word in words):
        codes.setdefault(label or None, []).append(code)
    return codes


def _by_column(words: Iterable[str] | None, flag: str, example: str) -> dict[str, str]:
    pairs = [word.rpartition("=") for word in words or ()]
    if bare := [value for label, _, value in pairs if not label]:
        raise SpecificationError(f"{flag} takes pairs such as {example}, not {listing(bare)}.")
    return {label: value for label, _, value in pairs}


def _case(options: Namespace, frame: pd.DataFrame) -> tuple[str, str | None]:
    """Return the column of case status, and the cases' value if it is named."""
    label, named, value = options.case.partition("=")
    return (label, value) if named and options.case not in frame else (options.case, None)


def _order_case_status(frame: pd.DataFrame, label: str, value: str | None) -> None:
    """Make case status an ordered categorical that ends in the cases' value."""
    require_choice(label, frame.columns, "column in --case:")
    if value is None:
        return
    levels = {clean(level): level for level in frame[label].dropna().unique()}
    require_choice(value, levels, f"value of {label!r}:")
    if len(levels) != 2:
        raise SpecificationError(f"Case status {label!r} needs two values, not {listing(levels)}.")
    case = levels.pop(value)
    frame[label] = pd.Categorical(frame[label].tolist(), [*levels.values(), case], ordered=True)
