"""The sampler protocol, the driver that runs chains, and their result."""

from jointmi.sampling.imputations import Imputations, load

__all__ = ["Imputations", "load"]
