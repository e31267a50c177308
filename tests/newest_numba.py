"""Fail if jointmi allows a later series of numba than this one: python -m tests.newest_numba."""

import sys
from importlib.metadata import requires

import numba
from packaging.requirements import Requirement

if __name__ == "__main__":
    following = f"{numba.version_info.major}.{numba.version_info.minor + 1}"
    bounds = [
        needed.specifier
        for needed in map(Requirement, requires("jointmi"))
        if needed.name == "numba" and (not needed.marker or needed.marker.evaluate())
    ]
    if all(following in bound for bound in bounds):
        sys.exit(f"pyproject.toml allows numba {following}, but {numba.__version__} is under test.")
