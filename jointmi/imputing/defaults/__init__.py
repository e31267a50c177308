"""The one place that chooses a model, where the user names none."""

from jointmi.imputing.defaults.compatible import compatible_model, prepare
from jointmi.imputing.defaults.general import quicker

__all__ = ["compatible_model", "prepare", "quicker"]
