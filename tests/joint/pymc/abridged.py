from contextlib import contextmanager
from functools import partialmethod
from unittest import mock


@contextmanager
def abridged():
    """Compile no model, and keep NUTS to one leapfrog step a sweep. The draws are then poor."""
    from jointmi.joint.pymc.versions import pm, pytensor

    short = partialmethod(pm.NUTS.__init__, max_treedepth=1, early_max_treedepth=1)
    with (
        mock.patch.object(pm.NUTS, "__init__", short),
        pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""),
    ):
        yield
