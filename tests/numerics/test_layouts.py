"""A numba whose private parts have changed is refused before anything is compiled or laid out."""

from collections import namedtuple

import numba
import numpy as np
import pytest
from numba import types
from numba.core.codegen import CPUCodeLibrary
from numba.core.registry import cpu_target

import jointmi as jm
from jointmi.numerics.jit.compiling import kernel
from jointmi.numerics.jit.layouts import check_layouts
from jointmi.numerics.jit.references import refer


def reorder_an_array(patch):
    model = cpu_target.target_context.data_model_manager[types.float64[:, ::1]]
    patch.setattr(model, "_fields", model._fields[::-1])


def pass_one_more_argument(patch):
    convention = type(cpu_target.target_context.call_conv)
    usual = convention.get_function_type
    patch.setattr(
        convention,
        "get_function_type",
        lambda self, result, given: usual(self, result, (types.int64, *given)),
    )


def drop_a_method(patch):
    patch.delattr(CPUCodeLibrary, "_optimize_final_module")


@pytest.mark.parametrize("change", [reorder_an_array, pass_one_more_argument, drop_a_method])
def test_another_layout_is_refused_at_first_use(change, monkeypatch, tmp_path):
    check_layouts()
    check_layouts.cache_clear()
    change(monkeypatch)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    said = f"numba {numba.__version__} lays out .* Install jointmi again"
    with pytest.raises(jm.JointMIError, match=said):
        kernel(lambda x: x)(1)
    with pytest.raises(jm.JointMIError, match=said):
        refer(namedtuple("Holder", "values")(np.zeros(2)))
