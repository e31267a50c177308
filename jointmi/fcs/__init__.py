"""Chained equations: one conditional model for each incomplete column, visited in turn."""

from jointmi.fcs import conditionals, learners  # noqa: F401  (they register their methods)
from jointmi.fcs.model import FCS
from jointmi.fcs.registry import method, methods, register_method

__all__ = ["FCS", "method", "methods", "register_method"]
