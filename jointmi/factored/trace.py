"""The parameters that are recorded, and their names and units."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jointmi.data.designs import group_label
from jointmi.factored.assembly import Assembly
from jointmi.factored.factor import INFORMATION
from jointmi.factored.families.negbin import THETA
from jointmi.factored.layout import Layout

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


class Trace:
    """The analysis's parameters, and the slopes of the covariates' own regressions."""

    def __init__(self, assembly: Assembly, layout: Layout) -> None:
        self._lines: list[_Line] = []
        self._spreads: list[_Spread] = []
        for f in range(len(assembly.factors)):
            self._add(assembly, layout, f)
        if (slopes := sum(line.variable == "slope" for line in self._lines)) > _MOST_SLOPES:
            text = f"The trace leaves out the {slopes:,} regression slopes."
            assembly.table.encoded.note(text, code="trace_cut")
            self._lines = [line for line in self._lines if line.variable != "slope"]
        places: list[Any] = [
            [line.place for line in self._lines],
            *(s.places.ravel() for s in self._spreads),
        ]
        self.places = np.concatenate(places).astype(np.int64)

    def _add(self, assembly: Assembly, layout: Layout, f: int) -> None:
        factor, shape, formulas = assembly.factors[f], layout.shapes[f], assembly.formulas
        (raw, precision, extras), add = layout.places(), self._lines.append
        extras, (_, titles, unit, centre) = extras[shape["extras"][0] :], factor.response
        analysis = f < len(formulas)
        estimated = np.count_nonzero(factor.basis.matrix[:-1], axis=0)
        for channel, title in enumerate(titles, shape["channels"][0]):
            title = formulas[f].outcome.expr if analysis and len(formulas) > 1 else title
            opening = f"{title} ~ " * bool(title)
            for t, term in enumerate(factor.basis.terms):
                if term.title and estimated[t]:
                    variable = "coefficient" if analysis else "slope"
                    add(_Line(variable, opening + term.title, raw[channel, t], unit / term.scale))
            if not analysis:
                continue
            plain = all(term.scale == 1 for term in factor.basis.terms)
            if plain and not factor.conditioned and factor.name != "ordinal":
                add(_Line("intercept", f"{opening}Intercept", raw[channel, 0], unit, centre))
            if q := len(factor.random):
                group = group_label(assembly.table.encoded.design)
                to_units = np.diag([unit / one.term.scale for one in factor.random])
                to_units[0] -= np.diag(to_units) * [one.centre for one in factor.random]
                names = [f"{opening}{one.term.title} | {group}" for one in factor.random]
                self._spreads.append(_Spread(names, precision[channel, :q, :q], to_units))
        if analysis and factor.name == "linear":
            add(_Line("variance", "Residual", extras[INFORMATION], unit**2, power=-1))
        if analysis and factor.name == "negbin":
            add(_Line("dispersion", "1 / theta", extras[THETA], power=-1))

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
        trace = xr.Dataset()
        for variable, named in found.items():
            dimension = _DIMENSIONS.get(variable, f"{variable}_of")
            trace[variable] = ("chain", "draw", dimension), np.stack(list(named.values()), axis=-1)
            trace.coords[dimension] = list(named)
        return trace
