"""The one place that chooses a model, where the user names none."""

from jointmi.defaults.compatible import compatible_model, prepare
from jointmi.defaults.general import quicker

__all__ = ["compatible_model", "prepare", "quicker"]
