"""The joint models as generative processes, written from their definitions in plain NumPy.

Nothing here calls a sampler's code. A `World` is one draw of parameters and complete data.
"""

import itertools
from dataclasses import dataclass, field
from functools import partial

import numpy as np


@dataclass
class World:
    weights: np.ndarray  # residual k = weights[k] · (x, y - u)
    variance: np.ndarray
    y: np.ndarray  # (coordinate, row): dummies, numbers and latents
    values: np.ndarray  # (response, row): numbers and level numbers
    cuts: dict = field(default_factory=dict)
    theta: np.ndarray = field(default_factory=lambda: np.zeros(0))
    u: np.ndarray | None = None
    omega: np.ndarray | None = None
    scales: np.ndarray | None = None
    shrunk: np.ndarray | None = None  # (coordinate, variable): the shrunk coefficients' precisions


def draw_effects(rng, prior, count, sets):
    """Huang and Wand's prior with ν = 2, and intercepts from it."""
    scales = 2 * prior.set_sd**2 * rng.chisquare(1, count)
    root = rng.standard_normal((count + 1, count)) / np.sqrt(scales)
    omega = np.linalg.inv(root.T @ root)
    return np.linalg.cholesky(omega) @ rng.standard_normal((count, sets)), omega, scales


def shrunk_scales(rng, world, problem, first, scales, unit):
    """Return some coordinates' prior scales, with some shrunk or fixed at zero."""
    scales = scales.copy()
    for k, own in enumerate(scales, first):
        shrinkage = problem.shrinkage[k, : own.size]
        own[shrinkage == -1] = 1e-5
        for members in (
            np.flatnonzero(shrinkage == group) for group in set(shrinkage[shrinkage > 0])
        ):
            square = rng.exponential(unit**2 / (2 * members.size))
            own[members] = np.sqrt(3 * square / rng.chisquare(3, members.size))
            world.shrunk[k, members] = own[members] ** -2
    return scales


def draw_table(rng, prior, sizes, interactions, x, offsets, adjust):
    """Draw the log-linear parameters, and each row's cell by brute force."""
    cells = list(itertools.product(*map(range, sizes)))
    dummies = np.array(
        [[c[j] == k for j, size in enumerate(sizes) for k in range(1, size)] for c in cells]
    )
    terms = [
        (variables, levels)
        for variables in interactions
        for levels in itertools.product(*(range(1, sizes[j]) for j in variables))
    ]
    products = np.array([[tuple(c[j] for j in v) == levels for v, levels in terms] for c in cells])
    scales = np.full((dummies.shape[1], len(x)), prior.slope)
    scales[:, 0] = prior.intercept
    logits = rng.standard_normal(scales.shape) * adjust(0, scales, 1.7)
    psi = prior.slope * rng.standard_normal(len(terms))
    score = dummies @ (logits @ x + offsets) + (products @ psi)[:, None]
    chosen = (score + rng.gumbel(size=score.shape)).argmax(axis=0)
    return np.r_[logits.ravel(), psi], np.array(cells)[chosen].T, dummies[chosen].T.astype(float)


def draw_world(rng, problem, prior, x, interactions=()):
    """Draw from the prior and then the model, for the responses and groups of `problem`."""
    n, count = x.shape[1], len(problem.coordinates)
    world = World(None, None, np.zeros((count, n)), np.zeros((len(problem.responses), n)))
    offsets, world.shrunk = np.zeros((count, n)), np.zeros(problem.shrinkage.shape)
    adjust = partial(shrunk_scales, rng, world, problem)
    if problem.groups is not None:
        world.u, world.omega, world.scales = draw_effects(
            rng, prior, count, problem.groups.max() + 1
        )
        offsets = world.u[:, problem.groups]
    sizes = [
        r.levels.size for r in problem.responses if r.levels.size and problem.coding == "table"
    ]
    done = sum(sizes) - len(sizes)
    if sizes:
        world.theta, world.values[: len(sizes)], world.y[:done] = draw_table(
            rng, prior, sizes, interactions, x, offsets[:done], adjust
        )
        offsets[:done] = 0
    weights, variance = [], []
    for j, response in list(enumerate(problem.responses))[len(sizes) :]:
        latent = problem.coding == "latent" and response.levels.size > 0
        size = len(response.terms)
        for width in [size] if latent else [1] * size:
            regressors = np.vstack([x, (world.y - offsets)[:done]])
            scale = np.full(len(regressors), prior.slope if latent else prior.linear)
            scale[0] = prior.intercept
            if latent:
                scale /= 1.7
                continuous = sum(not r.levels.size for r in problem.responses)
                scale[len(x) + continuous :] = (
                    prior.slope / 5 * np.sqrt(width * 4 / rng.chisquare(4))
                )
            root = np.linalg.cholesky((np.eye(width) + 1) / 2)
            scales = adjust(done, np.tile(scale, (width, 1)), 1.0)
            coefficients = root @ (rng.standard_normal(scales.shape) * scales)
            sd = 1.0 if latent else prior.residual_sd * abs(rng.standard_t(2))
            noise = sd * root @ rng.standard_normal((width, n))
            world.y[done : done + width] = (
                coefficients @ regressors + noise + offsets[done : done + width]
            )
            done += width
            block = np.hstack([-coefficients, np.eye(width), np.zeros((width, count - done))])
            weights.extend(np.linalg.solve(root, block))
            variance.extend([sd**2] * width)
        own = world.y[done - size : done]
        if not response.levels.size:
            world.values[j] = own[0]
        elif latent and response.column.kind == "ordinal":
            free = np.abs(rng.normal(0, prior.intercept / 1.7, response.levels.size - 2))
            world.cuts[j] = np.r_[0.0, np.sort(free)]
            world.values[j] = np.searchsorted(world.cuts[j], own[0])
        else:
            world.values[j] = np.vstack([np.zeros(n), own]).argmax(axis=0)
    world.weights = np.array(weights).reshape(len(weights), len(x) + count)
    world.variance = np.array(variance)
    return world
