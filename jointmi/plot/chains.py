"""Traces and ranks of the chains, drawn by ArviZ on our own axes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jointmi.data.designs import as_labels
from jointmi.errors import SpecificationError, require_choice
from jointmi.plot.style import colour, key, legend, panels, require_result, restyle, text
from jointmi.sampling import diagnostics
from jointmi.sampling.imputations import (
    Imputations,
    diagnosis_of,
)

_DEFAULT_COUNT = 6


def trace(imputations: Imputations, quantities: Any = None) -> Figure:
    """Draw each chain's path after warm-up. Chains that have converged overlap, with no trend.

    Parameters
    ----------
    imputations : Imputations
    quantities : str or list of str, optional
        Rows of ``imputations.convergence()``, or variables of its ``trace``, such as
        ``"imputed_mean"``. By default the six that are furthest from converging.

    Examples
    --------
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob"]], jm.Normal(), seed=1)
    >>> jm.plot.trace(imp, "imputed_share").axes[0].get_xlabel()
    'Sweep after warm-up'
    """
    chosen = _choose(imputations, quantities, least_chains=1)
    figure, axes = panels(len(chosen), (4.4, 2.2), 2 if len(chosen) <= 12 else 4)
    for ax, (name, values) in zip(axes, chosen.items(), strict=True):
        sweeps = imputations.trace.attrs.get("sweeps_per_draw", 1) * (
            1 + np.arange(values.shape[1])
        )
        _draw_trace(ax, _dataset(values, sweeps))
        ax.set(xlabel="Sweep after warm-up", ylabel="Value")
        _finish(ax, name, diagnosis_of(imputations).loc[[name]].iloc[0])
    _legend(figure, imputations)
    return figure


def rank(imputations: Imputations, quantities: Any = None) -> Figure:
    """Draw how each chain's values rank among those of all chains.

    ArviZ 0 draws histograms, which should be flat. ArviZ 1 draws the departure of each chain's
    distribution of ranks from uniform, which should stay near zero.

    Parameters
    ----------
    imputations : Imputations
    quantities : str or list of str, optional
        As for `trace`.

    Examples
    --------
    >>> import jointmi as jm
    >>> imp = jm.impute(jm.datasets.endometrial()[["d", "ob"]], jm.Normal(), seed=1)
    >>> len(jm.plot.rank(imp, "imputed_share").axes)
    1
    """
    chosen = _choose(imputations, quantities, least_chains=2)
    figure, axes = panels(len(chosen), (3.8, 2.6))
    for ax, (name, values) in zip(axes, chosen.items(), strict=True):
        # Shares take few values, and tied ranks would look uneven in chains that agree.
        order = np.lexsort((np.random.default_rng(0).random(values.size), values.ravel()))
        untied = np.argsort(order).reshape(values.shape).astype(float)
        _draw_ranks(ax, _dataset(untied, np.arange(values.shape[1])))
        _finish(ax, name, diagnosis_of(imputations).loc[[name]].iloc[0])
    _legend(figure, imputations)
    return figure


def _choose(imputations: Imputations, quantities: Any, least_chains: int) -> dict[str, np.ndarray]:
    """Return the (chain, draw) values of the quantities asked for, or of the worst."""
    require_result(imputations, Imputations, "impute")
    names, values = diagnostics.flatten(imputations.trace)
    if not names:
        raise SpecificationError("These imputations have no trace, since no chain was run.")
    if values.shape[1] < least_chains:
        raise SpecificationError("Ranks compare chains, and there is one. Impute with chains=4.")
    if values.shape[2] < 4:
        raise SpecificationError("The trace has under 4 sweeps. Impute with a larger m or thin.")
    at: list[int] = []
    for asked in as_labels(quantities):
        require_choice(asked, [*imputations.trace.data_vars, *names], "quantity")
        at += [i for i, name in enumerate(names) if asked in (name, name.partition("[")[0])]
    worst = np.argsort(-diagnostics.shortfall(diagnosis_of(imputations)), kind="stable")
    return {names[i]: values[i] for i in at or worst[:_DEFAULT_COUNT]}


def _dataset(values: np.ndarray, draws: np.ndarray) -> xr.Dataset:
    coordinates = {"chain": np.arange(len(values)), "draw": draws}
    return xr.Dataset({"value": (("chain", "draw"), values)}, coordinates)


def _colours(data: xr.Dataset) -> list[str]:
    return [colour(chain) for chain in range(data.sizes["chain"])]


def _draw_trace(ax: Axes, data: xr.Dataset) -> None:
    az, look = diagnostics.arviz(), {"alpha": 0.75, "linewidth": 0.7}
    if diagnostics.is_legacy_arviz():
        # It insists on a second panel, for a density, which goes to a figure that nobody sees.
        az.plot_trace(
            data,
            axes=np.array([[Figure().add_subplot(), ax]]),
            compact=False,
            combined=False,
            chain_prop={"color": _colours(data)},
            trace_kwargs=look,
            backend="matplotlib",
            show=False,
        )
    else:
        tree = diagnostics.container(posterior=data)
        az.plot_trace(tree, plot_collection=_collection(ax, data), visuals={"trace": look})


def _draw_ranks(ax: Axes, data: xr.Dataset) -> None:
    az = diagnostics.arviz()
    if diagnostics.is_legacy_arviz():
        az.plot_rank(
            data,
            ax=ax,
            bins=min(20, max(data.sizes["draw"] // 5, 2)),
            colors=_colours(data),
            ref_line_kwargs={"linewidth": 0.8},
            backend="matplotlib",
            show=False,
        )
        ax.set(xlabel="Rank among all chains", ylabel="Chain")
    else:
        az.plot_rank(
            diagnostics.container(posterior=data),
            plot_collection=_collection(ax, data),
            visuals={"remove_axis": False},
        )
        ax.set(xlabel="Fractional rank among all chains", ylabel="ECDF less uniform")


def _collection(ax: Axes, data: xr.Dataset) -> Any:
    """Wrap one panel as ArviZ 1 wants it."""
    holder = np.empty((), object)
    holder[()] = ax
    targets = xr.Dataset({"figure": np.array(ax.figure, object), "plot": holder})
    return diagnostics.arviz().PlotCollection(
        data,
        xr.DataTree(targets),
        aes={"color": ["chain"], "overlay": ["chain"]},
        color=_colours(data),
        backend="matplotlib",
    )


def _finish(ax: Axes, name: str, diagnosis: pd.Series) -> None:
    figures = {"R-hat": f"{diagnosis['r_hat']:.3f}", "bulk ESS": f"{diagnosis['ess_bulk']:.0f}"}
    verdict = ", ".join(f"{what} {value}" for what, value in figures.items() if value != "nan")
    ax.set_title(f"{text(name, 46)}\n{verdict or 'constant'}", fontsize=9)
    ax.xaxis.label.set_fontsize(10)
    ax.yaxis.label.set_fontsize(10)
    restyle(ax)


def _legend(figure: Figure, imputations: Imputations) -> None:
    chains = range(imputations.trace.sizes["chain"])
    if len(chains) <= 8:  # past that the colours repeat
        legend(figure, {f"Chain {chain}": key(colour(chain)) for chain in chains})
