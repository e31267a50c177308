import pytest


@pytest.fixture(autouse=True)
def interpreted(request):
    """Spare the quick tests PyTensor's compilers, which take a minute or so for each model."""
    from jointmi.joint.pymc.versions import pytensor

    flags = {} if request.node.get_closest_marker("slow") else {"mode": "FAST_COMPILE", "cxx": ""}
    with pytensor.config.change_flags(**flags):
        yield
