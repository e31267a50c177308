import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # test workers share the cores
    os.environ.setdefault(variable, "1")

pytest.register_assert_rewrite("tests.contract")


@pytest.fixture(autouse=True, scope="session")
def compile_alone():
    """The test workers keep the cores busy already."""
    from jointmi.numerics.jit import crew

    crew.MOST_PROCESSES = 0


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Start one worker on the joint models and one on FCS, so that each is compiled only once."""
    first = ["joint", "fcs"]
    for item in items:
        folder = item.path.parent.name
        if not item.get_closest_marker("slow"):
            group = folder if folder in first else f"{folder}.{item.path.stem}"
            item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=lambda item: [*first, item.path.parent.name].index(item.path.parent.name))
