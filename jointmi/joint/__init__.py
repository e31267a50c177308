"""The joint models: general location, latent normal and normal."""

from jointmi.joint.models import GeneralLocation, LatentNormal, Normal
from jointmi.joint.prior import Prior
from jointmi.joint.pymc import PyMCModel
from jointmi.joint.reference_based import ReferenceBased

__all__ = ["GeneralLocation", "LatentNormal", "Normal", "Prior", "PyMCModel", "ReferenceBased"]
