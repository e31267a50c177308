"""Fail if a kernel has no machine code: python -m tests.compiled, after `jointmi compile`.

It means something only on a cache that nothing else has filled.
"""

import importlib
import pkgutil
import sys

from numba.extending import is_jitted

import jointmi


def uncompiled():
    missing = set()
    for found in pkgutil.walk_packages(jointmi.__path__, "jointmi."):
        if found.name.startswith(("jointmi.joint.pymc", "jointmi.plot")):
            continue
        for kernel in filter(is_jitted, vars(importlib.import_module(found.name)).values()):
            module, name = kernel.py_func.__module__, kernel.py_func.__name__
            inlined = kernel.targetoptions.get("inline") == "always"
            if not inlined and not any(kernel.stats.cache_path.glob("*")):
                missing.add(f"{module}.{name}")
    return sorted(missing)


if __name__ == "__main__":
    if missing := uncompiled():
        sys.exit(f"`jointmi compile` leaves out {', '.join(missing)}")
