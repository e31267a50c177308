"""Imputation by regressions: `FCS`, `SMCFCS` and `Factored`, on one engine."""

from jointmi.regressions import donors, families, learners  # noqa: F401  (they register methods)
from jointmi.regressions.models import FCS, SMCFCS, Factored
from jointmi.regressions.registry import method, methods, register_method

__all__ = ["FCS", "SMCFCS", "Factored", "method", "methods", "register_method"]
