"""A chain that is told to stop does no more work."""

import numpy as np
import pandas as pd

import jointmi as jm
from jointmi.data.encoding import encode
from jointmi.sampling.protocol import Sweeps, build_sampler


def test_a_stopped_chain_draws_neither_a_levels_coefficients_nor_a_value():
    rng = np.random.default_rng(1)
    level = pd.Categorical.from_codes(rng.integers(-1, 3, 80), ["a", "b", "c"])
    encoded = encode(pd.DataFrame({"x": rng.normal(size=80), "level": level}))
    sampler = build_sampler(jm.FCS(), encoded)
    state, cells = sampler.start(rng), np.empty((2, level.isna().sum()))
    sweeps = Sweeps(np.full(2, -1), cells, np.empty((2, sampler.n_parameters)))
    sampler.advance(state, rng, sweeps)
    assert np.isin(cells, [0, 1, 2]).all()
    cells[:], before = np.nan, rng.bit_generator.state
    sampler.stop(state)
    sampler.advance(state, rng, sweeps)
    assert np.isnan(cells).all()
    assert rng.bit_generator.state == before
