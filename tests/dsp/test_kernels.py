from numba.core import config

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
