"""The Gibbs sampler of the normal and latent normal models."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.random import Generator

from jointmi.joint import random_effects as random
from jointmi.joint.data_layout import Layout, write_cells
from jointmi.joint.latent.latents import (
    Latents,
    draw_latents,
    draw_loading_precision,
    rescale_latents,
    start_latents,
)
from jointmi.joint.parameters import Parameters, label_parameters
from jointmi.joint.prior import Prior
from jointmi.joint.random_effects import Effects
from jointmi.joint.responses import Problem
from jointmi.joint.sampler import JointSampler, State, write_record
from jointmi.joint.shared_regression import (
    Equations,
    draw_equations,
    draw_missing,
    update_gram,
    update_precision,
)
from jointmi.numerics.compiling import kernel
from jointmi.numerics.linalg import copy
from jointmi.sampling.protocol import Sweeps


@dataclass
class NormalState(State):
    """Adds the cut points, and a layout whose observed levels `SetLevelSampler` may change."""

    latents: Latents
    layout: Layout


class NormalSampler(JointSampler):
    """Samples a problem whose categories are latents or dummies."""

    def __init__(self, problem: Problem, prior: Prior) -> None:
        super().__init__(problem, prior)
        cuts = (len(problem.responses), max(int(self.layout.n_levels.max()), 1) + 1)
        self._record(len(problem.coordinates), cuts)

    def start(self, rng: Generator) -> NormalState:
        z, equations, effects = self._start_shared(rng)
        latents = start_latents(self.layout, equations, z, self.prior)
        equations.weights[equations.latent, 0] += 0.5 * rng.standard_normal(equations.latent.sum())
        return NormalState(z, equations, effects, latents, self.layout)

    def advance(self, state: NormalState, rng: Generator, sweeps: Sweeps) -> None:
        _advance(
            rng,
            state.layout,
            state.z,
            state.equations,
            state.latents,
            state.effects,
            *state.offsets(),
            state.latents.cuts.ravel(),
            sweeps.cells,
            sweeps.parameters,
        )

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        weights, variance, omega, cuts = self._split(parameters)
        latent = self.problem.coding == "latent"
        return label_parameters(
            self.problem, Parameters(weights, variance, omega, cuts if latent else None)
        )


@kernel
def _advance(
    rng: Generator,
    layout: Layout,
    z: np.ndarray,
    equations: Equations,
    latents: Latents,
    effects: Effects | None,
    pull: np.ndarray,
    groups: np.ndarray,
    flat_cuts: np.ndarray,
    cells: np.ndarray,
    records: np.ndarray,
) -> None:
    has_latents = equations.latent[-1]
    for sweep in range(len(cells)):
        update_precision(equations)
        if effects is not None:
            random.update_pull(effects, equations)
        if has_latents:
            draw_latents(rng, layout, latents, equations, z, pull, groups)
            draw_loading_precision(rng, layout, latents, equations)
        draw_missing(rng, layout, equations, z, pull, groups)
        update_gram(equations, z)
        if effects is not None:
            random.update_sums(effects, equations, z)
            random.propose_intercepts(rng, effects, equations, random.OVERRELAXATION)
            for k in range(len(effects.values)):
                copy(effects.values[k], effects.proposal[k])
            random.interweave_normal(rng, effects, equations)
            random.draw_covariance(rng, effects)
            random.recentre(rng, effects, equations, flat_cuts[:0], flat_cuts[:0])
            random.subtract_from_gram(effects, equations)
        draw_equations(rng, equations, z.shape[1])
        if has_latents:
            rescale_latents(rng, layout, latents, equations, z, effects)
        write_cells(layout, z, latents.cuts, cells[sweep])
        write_record(records[sweep], equations, effects, flat_cuts)
