"""The compiled methods. Each file registers its own, as a `Compiled`; importing it here is all
that the engine needs."""

from jointmi.fcs.conditionals import logreg, midas, norm, pmm, polr, polyreg  # noqa: F401
