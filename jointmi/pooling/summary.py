"""A pooled table set for reading, as text and as HTML."""

import html
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jointmi.analysis.estimates import Estimates


class Summary(str):
    """Text that shows itself unquoted at a prompt, and as a table in a notebook."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def summarise(
    title: str, cells: pd.DataFrame, notes: list[str], warnings: Sequence[str] = ()
) -> Summary:
    """Set a table of text under its title, with its warnings next and then its notes."""
    cells = cells if cells.index.nlevels > 1 else cells.rename_axis(None)
    marked = [*(_wrapped(f"WARNING: {text}") for text in warnings), ""] if warnings else []
    summary = Summary("\n".join([title, "", cells.to_string(), "", *marked, *map(_wrapped, notes)]))
    alerts = "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in warnings)
    alerts = alerts.replace("\n", "<br>")
    footer = "<br>".join(map(html.escape, notes))
    summary._html = (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(title)}</b></p>'
        f"{cells.to_html(border=0)}{alerts}<p><small>{footer}</small></p></div>"
    )
    return summary


def statements(estimates: Estimates) -> list[str]:
    """Say what a table would be misread without: that values were shifted, or none imputed."""
    notes = () if estimates.provenance is None else estimates.provenance.judgement().notes
    values = estimates.values
    if all(note.code != "copies" for note in notes) and (values == values[0]).all():
        return [
            *notes,
            "The data sets give identical estimates, as copies do: either nothing that the "
            "analysis uses was imputed, or the imputations do not vary.",
        ]
    return list(notes)


def _wrapped(text: str) -> str:
    """Fill a paragraph. Its later lines are code, and stay whole so that they can be copied."""
    prose, *code = text.split("\n")
    return "\n".join([textwrap.fill(prose, 100, subsequent_indent="  "), *code])


def format_table(table: pd.DataFrame, level: float, ratio: str | None) -> pd.DataFrame:
    """Round a table for reading; given the name of a `ratio`, exponentiate it."""
    show = np.exp if ratio else np.positive
    with np.errstate(over="ignore"):
        shown = {
            name: [_number(v) for v in show(table[name])] for name in _LOCATED if name in table
        }
    if "std_error" not in table:
        cells = {
            "Median": shown["estimate"],
            "Quartiles": _intervals(shown["q25"], shown["q75"]),
            "Range": _intervals(shown["min"], shown["max"]),
        }
        return pd.DataFrame(cells, table.index)
    cells = {(ratio or "estimate").capitalize(): shown["estimate"]}
    if not ratio:
        cells["Std. error"] = [_number(error) for error in table["std_error"]]
    cells[f"{100 * level:g}% CI"] = _intervals(shown["conf_low"], shown["conf_high"])
    cells["p"] = ["<0.001" if p < 0.001 else f"{p:.3f}" for p in table["p_value"]]
    cells["df"] = [f"{df:.1f}" if df < 1e5 else f"{df:.2g}" for df in table["df"]]
    cells["FMI"] = [f"{fmi:.2f}" for fmi in table["fmi"]]
    formatted = pd.DataFrame(cells, table.index)
    formatted[table["estimate"].isna().to_numpy()] = ""
    return formatted


_LOCATED = ("estimate", "conf_low", "conf_high", "q25", "q75", "min", "max")


def _number(value: float) -> str:
    """Show three decimals, or three digits where decimals would show too few or too many."""
    return f"{value:.3f}" if value == 0 or 0.01 <= abs(value) < 1e6 else f"{value:#.3g}"


def _intervals(lows: list[str], highs: list[str]) -> list[str]:
    return [f"({low}, {high})" for low, high in zip(lows, highs, strict=True)]
