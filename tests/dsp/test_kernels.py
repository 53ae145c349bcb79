import numpy as np
import pytest
from numba.core import config

from arrayd.core import kernel_cache
from arrayd.dsp import kernels


def twice(value):
    return 2 * value


def test_a_change_to_the_simd_types_compiles_a_cached_kernel_again(tmp_path, monkeypatch):
    def is_compiled_anew():
        kernel = kernels.kernel(twice)
        assert kernel(21) == 42
        return not kernel.stats.cache_hits

    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    assert {"kernels.py", "lanes.py", "fft.py"} <= {path.name for path in kernels._SHARED_FILES}
    assert is_compiled_anew() and not is_compiled_anew()
    monkeypatch.setattr(kernels, "_SHARED_CHECKSUM", kernels._SHARED_CHECKSUM + 1)
    assert is_compiled_anew()


@kernels.kernel
def item(values, index):
    return values[index]


def ends(values):
    return item(values, 0) + item(values, 1) + item(values, 2)


def test_a_bounds_check_reaches_a_callee_and_never_takes_unchecked_code(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    assert kernels.kernel(ends)(np.ones(3)) == 3
    assert len(item._callee.overloads) == 1  # and not one for each constant
    monkeypatch.setattr(config, "BOUNDSCHECK", True)
    monkeypatch.setitem(globals(), "item", kernels.kernel(item.py_func))
    with pytest.raises(IndexError):
        kernels.kernel(ends)(np.ones(3)[:2])


def test_a_kernel_that_another_process_is_compiling_can_be_passed_over(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    kernel, types = kernels.kernel(twice), (kernels.kernel(twice).typeof_pyval(1),)
    with kernel_cache.locked(kernel._disk.lock_file, wait=True):
        assert kernel.compile(types, wait=False) is None
    assert kernel.compile(types, wait=False)(21) == 42
