"""The parameters that are recorded, and their names and units."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jointmi.data.designs import group_label
from jointmi.regressions.build.assembly import Assembly
from jointmi.regressions.build.layout import Layout
from jointmi.regressions.families.negbin import THETA
from jointmi.regressions.sampler.records import INFORMATION, Parameters
from jointmi.sampling.protocol import meaning

_MOST_SLOPES = 500
_DIMENSIONS = {"coefficient": "term"}


class _Line(NamedTuple):
    """A quantity that is centre + unit × a recorded number to a power."""

    variable: str
    title: str
    place: int
    unit: float = 1.0
    centre: float = 0.0
    power: float = 1.0


class _Spread(NamedTuple):
    """Random effects' precision matrix, and the map from them to the data's units."""

    titles: list[str]
    places: np.ndarray
    to_units: np.ndarray


def _attributes(assembly: Assembly) -> dict[str, dict[str, str]]:
    """Say what each variable is, and what it is adjusted for."""
    analysis, encoded = assembly.analysis, assembly.table.encoded
    model = f"the {analysis.family} analysis {'; '.join(f.text for f in analysis.formulas)}"
    terms = "the formula's other terms"
    if any(one.formula and one.random for one in assembly.equations):
        terms += f", and random effects by {group_label(encoded.design)!r}"
    elif analysis.family == "clogit":
        terms += ", and the matched sets"
    return {
        "coefficient": meaning(f"A coefficient of {model}, in the data's units.", terms),
        "intercept": meaning(f"The intercept of {model}, in the data's units.", terms),
        "variance": meaning(
            f"The variance of a random effect, or of a typical row's residual, in {model}.", terms
        ),
        "dispersion": meaning(f"The k of the variance μ + k μ², in {model}.", terms),
        "slope": meaning(
            "A slope of the regression that imputes the column before the ~. It is not a "
            "coefficient of any analysis.",
            "that regression's other predictors, any further functions of them, and the sets or "
            "clusters" + ", and in a flexible model the analysis's likelihood" * analysis.flexible,
        ),
    }


class Trace:
    """The analysis's parameters, and the slopes of the columns' own regressions."""

    def __init__(self, assembly: Assembly, layout: Layout) -> None:
        self._lines: list[_Line] = []
        self._spreads: list[_Spread] = []
        self._attributes = _attributes(assembly)
        places = layout.split(np.arange(layout.numbers.size)) if layout.targets else []
        for f, own in enumerate(places):
            self._add(assembly, f, own)
        if (slopes := sum(line.variable == "slope" for line in self._lines)) > _MOST_SLOPES:
            text = f"The trace leaves out the {slopes:,} regression slopes."
            assembly.table.encoded.note(text, code="trace_cut")
            self._lines = [line for line in self._lines if line.variable != "slope"]
        parts: list[Any] = [[line.place for line in self._lines]]
        self.places = np.concatenate(parts + [s.places.ravel() for s in self._spreads]).astype(
            np.int64
        )

    def _add(self, assembly: Assembly, f: int, places: Parameters) -> None:
        equation, add = assembly.equations[f], self._lines.append
        (_, titles, unit, centre), (terms, whitening) = equation.response, equation.basis
        analysis, q = equation.formula, len(equation.random)
        estimated = np.r_[whitening[:-1].any(axis=0), np.ones(len(terms), bool)]
        for k, title in enumerate(titles):
            title = analysis.outcome.expr if analysis and assembly.analysis.formulas[1:] else title
            opening, variable = f"{title} ~ " * bool(title), "coefficient" if analysis else "slope"
            for term, place, known in zip(terms, places.raw[k], estimated, strict=False):
                if term.title and known:
                    add(_Line(variable, opening + term.title, place, unit / term.scale))
            if not analysis:
                continue
            if not equation.conditioned and equation.name != "ordinal":
                add(_Line("intercept", f"{opening}Intercept", places.raw[k, 0], unit, centre))
            if q:
                group = group_label(assembly.table.encoded.design)
                own = np.diag([unit / one.term.scale for one in equation.random])
                own[0] -= np.diag(own) * [one.centre for one in equation.random]
                to_units = np.kron(np.eye(len(titles))[k], own)
                names = [f"{opening}{one.term.title} | {group}" for one in equation.random]
                self._spreads.append(_Spread(names, places.precision, to_units))
        if analysis and equation.name == "linear":
            add(_Line("variance", "Residual", places.extras[INFORMATION], unit**2, power=-1))
        if analysis and equation.name == "negbin":
            add(_Line("dispersion", "1 / theta", places.extras[THETA], power=-1))

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        """Name recorded (chain, draw, parameter) values."""
        found: dict[str, dict[str, np.ndarray]] = {}
        for at, line in enumerate(self._lines):
            values = line.centre + line.unit * parameters[..., at] ** line.power
            found.setdefault(line.variable, {})[line.title] = values
        at = len(self._lines)
        for titles, places, to_units in self._spreads:
            block = parameters[..., at : at + places.size].reshape(
                *parameters.shape[:2], *places.shape
            )
            covariance, at = to_units @ np.linalg.inv(block) @ to_units.T, at + places.size
            for j, title in enumerate(titles):
                found.setdefault("variance", {})[title] = covariance[..., j, j]
        variables, coordinates = {}, {}
        for variable, named in found.items():
            dimension = _DIMENSIONS.get(variable, f"{variable}_of")
            values, attributes = np.stack(list(named.values()), axis=-1), self._attributes[variable]
            variables[variable] = ("chain", "draw", dimension), values, attributes
            coordinates[dimension] = list(named)
        return xr.Dataset(variables, coordinates)
