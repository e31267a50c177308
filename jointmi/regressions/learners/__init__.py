"""Baseline, donor and machine-learning methods. Importing a module registers its methods."""

from jointmi.regressions.learners import bart, baselines, library, neighbours, superlearner
from jointmi.regressions.learners.estimators import from_estimator

__all__ = ["bart", "baselines", "from_estimator", "library", "neighbours", "superlearner"]
