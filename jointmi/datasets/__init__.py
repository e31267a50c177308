"""Real and simulated studies."""

from jointmi.datasets.real import endometrial
from jointmi.datasets.simulated import categorical_study, cohort_study, epic_study, matched_study
from jointmi.datasets.trial import dropout_trial

__all__ = [
    "categorical_study",
    "cohort_study",
    "dropout_trial",
    "endometrial",
    "epic_study",
    "matched_study",
]
