"""Methods that give a missing value the observed one of a row with a similar prediction."""

from jointmi.regressions.donors import midas, pmm  # noqa: F401  (they register their methods)
