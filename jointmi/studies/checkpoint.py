"""The file from which a simulation study resumes. Its format is described in docs/simulation.md."""

import errno
import json
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jointmi.data.designs import Matched, as_labels
from jointmi.errors import DataError, SpecificationError, listing
from jointmi.notes import Note, warn
from jointmi.sampling.atomic import atomic_path
from jointmi.sampling.chains import single_blas_thread
from jointmi.sampling.protocol import leaves_matching_open
from jointmi.studies.competitors import is_model
from jointmi.studies.replicate import COLUMNS, Experiment, Outcome, Replicate

FORMAT = "jointmi checkpoint"
FORMAT_VERSION = 2
_OPTIONS = ["m", "chains", "warmup", "thin", "kinds", "transform", "censored", "applies", "by"]
_OPTIONS += ["subject", "time"]


class Checkpoint:
    """JSON lines: a header that identifies the study, then one line for each finished replicate."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().resolve()
        if not self.path.parent.is_dir():
            raise FileNotFoundError(errno.ENOENT, "No such folder", str(self.path.parent))
        self._header: dict[str, Any] | None = None
        if self.path.exists() and self.path.stat().st_size:
            self._header = self._read_header()

    @property
    def seed(self) -> int | None:
        """The seed of the study in the file, if there is one."""
        return None if self._header is None else self._header["settings"]["seed"]

    def as_begun(self, experiment: Experiment) -> Experiment:
        """Return the experiment with the defaults under which the file was begun."""
        design = experiment.procedure.options.design
        if not (self._is_old and isinstance(design, Matched) and design.on):
            return experiment
        models: dict[str, Any] = dict(experiment.models)
        for label, model in models.items():
            if is_model(model) and leaves_matching_open(model):
                models[label] = replace(model, matching="variables")
        return replace(experiment, models=models)

    def warn_if_old(self, left: int) -> None:
        """Say so if replicates are to be added to those of release 0.1.0."""
        if self._is_old and left:
            text = (
                f"{self.path.name} was begun by jointmi 0.1.0. The other {left:,} replicates keep "
                'its default of matching="variables" where the design names them, but use '
                "today's corrected samplers. For a study under one release, name another file."
            )
            warn(Note(text, code="old_checkpoint"))

    @property
    def _is_old(self) -> bool:
        return self._header is not None and self._header["format_version"] < 2

    def resume(self, experiment: Experiment) -> dict[int, Replicate]:
        """Return the replicates that are done, once sure that they belong to this study."""
        settings, probe = _settings(experiment), _probe(experiment)
        if self._header is None:
            header = {"format": FORMAT, "format_version": FORMAT_VERSION}
            self._header = header | {"settings": settings, "probe": probe}
            return {}
        saved = self._header["settings"]
        for name, value in settings.items():
            if saved.get(name, "None") != value:  # an older file lacks the newer options
                self._refuse(f"its {name} is {saved.get(name)}, not {value}")
        for name, difference in _PROBE_DIFFERENCES.items():
            if not _close(self._header["probe"][name], probe[name]):
                self._refuse(difference)
        replicates, whole = self._read_replicates(experiment)
        for label, entry in experiment.models.items() if replicates else ():
            if not is_model(entry) and _has_changed(experiment, label, replicates):
                self._refuse(f"the function {label!r} gives other results")
        if whole < self.path.stat().st_size:  # the study was killed in the middle of a line
            os.truncate(self.path, whole)
        return replicates

    def record(self, number: int, replicate: Replicate) -> None:
        """Append a replicate."""
        if not self.path.exists() or not self.path.stat().st_size:
            with atomic_path(self.path) as temporary:
                temporary.write_bytes(_line(self._header))
        methods = {label: outcome._asdict() for label, outcome in replicate.items()}
        with self.path.open("ab") as file:
            file.write(_line({"replicate": number, "methods": methods}))

    def _refuse(self, difference: str) -> None:
        raise SpecificationError(
            f"The checkpoint {self.path} belongs to a different study: {difference}. "
            "Name another file, or delete that one to start afresh."
        )

    def _read_header(self) -> dict[str, Any]:
        with self.path.open("rb") as file:
            line = file.readline(1 << 24)
        try:
            header = json.loads(line)
            ours, version = header["format"] == FORMAT, int(header["format_version"])
            if version <= FORMAT_VERSION:
                ours &= isinstance(header["settings"]["seed"], int)
                for name in _PROBE_DIFFERENCES:
                    np.array(list(header["probe"][name].values()), float)
        except (ValueError, KeyError, TypeError, AttributeError):
            ours = False
        if not ours or not line.endswith(b"\n"):
            raise DataError(
                f"{self.path} exists, and is not a checkpoint of jointmi. It is untouched: "
                "name another file."
            )
        if version > FORMAT_VERSION:
            raise DataError(
                f"{self.path} has format version {version}, and this jointmi reads up to "
                f"version {FORMAT_VERSION}. Upgrade jointmi to resume it."
            )
        return header

    def _read_replicates(self, experiment: Experiment) -> tuple[dict[int, Replicate], int]:
        """Return them, and the size of the lines that are whole."""
        content = self.path.read_bytes()
        _, *lines, torn = content.split(b"\n")
        replicates, damaged = {}, []
        for position, line in enumerate(lines, start=2):
            try:
                entry = json.loads(line)
                labels = [*entry["methods"], *experiment.models]
                methods = {label: _outcome(entry["methods"][label]) for label in labels}
                replicates[int(entry["replicate"])] = methods
            except (ValueError, KeyError, TypeError, AttributeError):
                damaged.append(position)
        if damaged:
            raise DataError(
                f"{self.path} is damaged at line {listing(damaged)}. Delete what is damaged, "
                "and those replicates will be run again."
            )
        return replicates, len(content) - len(torn)


def _line(entry: Any) -> bytes:
    return json.dumps(entry, separators=(",", ":"), allow_nan=False).encode() + b"\n"


def _outcome(saved: dict[str, Any]) -> Outcome:
    outcome = Outcome(**saved)
    np.array(list(outcome.terms.values()), float).reshape(len(outcome.terms), len(COLUMNS))
    return outcome


def _settings(experiment: Experiment) -> dict[str, Any]:
    """Describe what can be written down. Functions are told apart by what they give."""
    procedure, options = experiment.procedure, experiment.procedure.options
    formula = procedure.analysis if isinstance(procedure.analysis, str) else "a function"
    described = {
        "analysis": "".join(formula.split()),
        "family": procedure.family,
        "design": options.design,
        "models": {k: v if is_model(v) else "a function" for k, v in experiment.models.items()},
        **{name: getattr(options, name) for name in _OPTIONS},
        **{name: None if value is False else value for name, value in procedure.fitting.items()},
        "exclude": sorted(map(str, as_labels(options.exclude))),
    }
    return {"seed": experiment.seed} | {name: _text(value) for name, value in described.items()}


def _text(value: Any) -> str:
    """Describe a value alike in every process, whatever the order of a dict."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(sorted(f"{key}: {_text(one)}" for key, one in value.items())) + "}"
    text = re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))
    if prior := getattr(value, "prior", None):  # checkpoints list the scales not given too
        scales = ", ".join(f"{name}={scale!r}" for name, scale in vars(prior).items())
        text = text.replace(repr(prior), f"Prior({scales})")
    return text


_PROBE_DIFFERENCES = {
    "data": "generate gives other data (all its randomness must come from rng)",
    "truth": "generate gives other complete data",
    "estimates": "the analysis gives other estimates",
}


def _probe(experiment: Experiment) -> dict[str, dict[str, list[float]]]:
    """Summarise the first data set and its complete-case analysis."""
    data, truth = experiment.data(0)
    return {
        "data": _summarise(data),
        "truth": {} if truth is None else _summarise(truth),
        "estimates": {term: v[:2] for term, v in experiment.unimputed(data).terms.items()},
    }


def _has_changed(experiment: Experiment, label: str, saved: dict[int, Replicate]) -> bool:
    """Run a function again on a saved replicate. One that never repeats itself cannot be judged."""
    number = min(saved)
    with single_blas_thread():
        data, _ = experiment.data(number)
        again = experiment.imputed(data, label, number).terms
        if _close(saved[number][label].terms, again):
            return False
        return _close(experiment.imputed(data, label, number).terms, again)


def _summarise(frame: pd.DataFrame) -> dict[str, list[float]]:
    """By column, count the rows and missing values, and take a mean weighted by position."""
    summary = {}
    for label, column in frame.items():
        numeric = pd.api.types.is_numeric_dtype(column)
        values = column.to_numpy(float, na_value=np.nan) if numeric else pd.factorize(column)[0]
        weighted = np.where(np.isfinite(values), values, 0) * np.linspace(1, 2, len(column))
        summary[str(label)] = [len(column), int(column.isna().sum()), float(weighted.mean())]
    return summary


def _close(saved: dict[str, list[float]], found: dict[str, list[float]]) -> bool:
    """Compare loosely enough to allow for another machine's rounding."""
    return saved.keys() == found.keys() and all(
        np.allclose(values, found[name], rtol=1e-6, atol=1e-12) for name, values in saved.items()
    )
