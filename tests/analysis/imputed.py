"""Imputations made without a sampler, so that these tests depend on no model."""

from dataclasses import replace

import numpy as np
import pandas as pd

import jointmi as jm
from jointmi.sampling.assumptions import Assumptions, Imputed


def hot_deck(data, m=4, design=None, exclude=(), reflects="unknown", baselines=(), **assumed):
    """Fill each missing value with a random observed value of its column."""
    rng, frames = np.random.default_rng(0), [data.reset_index(drop=True)]
    for _ in range(m):
        frame = frames[0].copy()
        for label in frame.columns.difference(exclude, sort=False):
            rows, missing = np.arange(len(frame)), frame[label].isna().to_numpy()
            rows[missing] = rng.choice(rows[~missing], missing.sum())
            frame[label] = frame[label].take(rows).reset_index(drop=True)
        frames.append(frame)
    long = pd.concat([f.assign(**{".imp": i, ".id": f.index + 1}) for i, f in enumerate(frames)])
    imputations = jm.Imputations.from_long(long, design)
    columns = {
        label: Imputed(reflects=reflects, inference=label not in baselines)
        for label in imputations._filled
    }
    return replace(imputations, _assumptions=Assumptions(columns, tuple(exclude), **assumed))


def with_missing(frame, *labels):
    rng = np.random.default_rng(1)
    return frame.assign(**{name: frame[name].mask(rng.random(len(frame)) < 0.2) for name in labels})
