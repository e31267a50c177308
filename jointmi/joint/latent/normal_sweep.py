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
from jointmi.joint.normal_regression import (
    draw_equations,
    draw_missing,
    update_gram,
    update_precision,
)
from jointmi.joint.parameters import Parameters, label_parameters
from jointmi.joint.prior import Prior
from jointmi.joint.responses import Problem
from jointmi.joint.sampler import JointSampler, JointState, write_record
from jointmi.numerics.jit.references import refer
from jointmi.numerics.jit.steps import Step


@dataclass
class NormalState(JointState):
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
        z, equations, effects = self._start_shared(rng, self.problem.dispersal.draw(rng))
        latents = start_latents(self.layout, equations, z, self.prior)
        equations.weights[equations.latent, 0] += 0.5 * rng.standard_normal(equations.latent.sum())
        return NormalState(z, equations, effects, latents, self.layout)

    def list_steps(self, state: NormalState, cells: np.ndarray, record: np.ndarray) -> list[Step]:
        layout, equations, latents = map(refer, (state.layout, state.equations, state.latents))
        effects = None if state.effects is None else refer(state.effects)
        z, cuts, none = state.z, state.latents.cuts, np.zeros(0)
        rows, has_latents = (equations, z, *state.offsets()), state.equations.latent[-1]
        steps: list[Step] = [(update_precision, equations)]
        if effects is not None:
            steps += [(random.update_weighted_u, effects, equations)]
        if has_latents:
            steps += [
                (draw_latents, layout, latents, *rows),
                (draw_loading_precision, layout, latents, equations),
            ]
        steps += [(draw_missing, layout, *rows), (update_gram, equations, z)]
        if effects is not None:
            steps += [
                (random.update_sums, effects, equations, z),
                (random.overrelax_intercepts, effects, equations),
                (random.interweave_normal, effects, equations),
                (random.draw_covariance, effects),
                (random.recentre, effects, equations, none, none),
                (random.subtract_from_gram, effects, equations),
            ]
        steps += [(draw_equations, equations, z.shape[1])]
        if has_latents:
            steps += [(rescale_latents, layout, latents, equations, z, effects)]
        return [
            *steps,
            (write_cells, layout, z, cuts, cells),
            (write_record, record, equations, effects, cuts.ravel()),
        ]

    def label(self, parameters: np.ndarray) -> xr.Dataset:
        weights, variance, omega, cuts = self._split(parameters)
        latent = self.problem.coding == "latent"
        return label_parameters(
            self.problem, Parameters(weights, variance, omega, cuts if latent else None)
        )
