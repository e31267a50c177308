"""Regression factors, and the two samplers made of them."""

from jointmi.factored.models import SMCFCS, Factored

__all__ = ["SMCFCS", "Factored"]
