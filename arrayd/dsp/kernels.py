"""How every kernel is compiled: cached, free of the GIL, and with NumPy's rules for x / 0.

numba's cache notices a change in a kernel's own file, and ours also one in this file, `compiler`
or `simd/`. After changing anything else that a kernel imports, delete the `*.nbi` files. A kernel
that Python calls has a line in `service/compiling/calls.py`.
"""

import zlib
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from llvmlite.binding import parse_assembly
from numba.core import config
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from arrayd.core import kernel_cache
from arrayd.dsp.compiler import Callee, EntryCompiler

_HERE = Path(__file__)
_SHARED_FILES = (_HERE, _HERE.with_name("compiler.py"), *sorted(_HERE.parent.glob("simd/*.py")))
_SHARED_CHECKSUM = zlib.crc32(b"".join(path.read_bytes() for path in _SHARED_FILES))


class _MachineCode(CompileResultCacheImpl):
    """Stores only what a call from Python needs, since callers get a `Callee` instead."""

    def reduce(self, result: Any) -> tuple[Any, ...]:
        (name, kind, (code, _)), *rest, environments = super().reduce(result)
        # On loading, numba reads the whole bitcode to learn which functions the code has.
        functions = result.fndesc.llvm_func_name, result.fndesc.llvm_cpython_wrapper_name
        names = parse_assembly("".join(f'@"{each}" = global i8 0\n' for each in functions))
        # Those of numba's own functions go unused, and would import its compiler.
        ours = tuple(e for e in environments if not e.globals["__name__"].startswith("numba."))
        return (name, kind, (code, names.as_bitcode())), *rest, ours


class _KernelCache(FunctionCache):
    """numba's cache, behind the one that an installer has filled, if there is one."""

    _impl_class = _MachineCode

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # numba's own would load all of its compiler, and SciPy
        return self._load_overload(signature, context)

    def _index_key(self, *arguments: Any) -> tuple[Any, ...]:
        return *super()._index_key(*arguments), _SHARED_CHECKSUM, bool(config.BOUNDSCHECK)

    def _load_overload(self, signature: Any, context: Any) -> Any:
        key = self._index_key(signature, context.codegen())
        if stored := self._installed().load(key) or self._cache_file.load(key):
            return self._impl.rebuild(context, stored)
        for listener in kernel_cache.before_compiling:
            listener(f"{self._py_func.__module__}.{self._py_func.__name__}")
        return None

    def install(self, signature: Any, context: Any) -> None:
        key = self._index_key(signature, context.codegen())
        if stored := self._cache_file.load(key):
            (kernel_cache.INSTALLED / self._py_func.__module__).mkdir(parents=True, exist_ok=True)
            self._installed().save(key, stored)

    def _installed(self) -> IndexDataCacheFile:
        folder = kernel_cache.INSTALLED / self._py_func.__module__
        stamp = self._cache_file._source_stamp
        return IndexDataCacheFile(str(folder), self._impl.filename_base, stamp)

    def _save_overload(self, signature: Any, result: Any) -> None:
        # numba writes the index first. Killed then, it would point to the code of an older source.
        if not self._cache_file._load_index():
            for stale in Path(self.cache_path).glob(f"{self._impl.filename_base}.*.nbc"):
                stale.unlink(missing_ok=True)
        super()._save_overload(signature, result)

    @property
    def lock_file(self) -> Path:
        return Path(self.cache_path, f"{self._impl.filename_base}.lock")


class Kernel(CPUDispatcher):
    """A function that is compiled, or loaded from the cache, at its first call."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        usual = {"nopython": True, "nogil": True, "error_model": "numpy"}
        super().__init__(function, targetoptions=usual | options, pipeline_class=EntryCompiler)

    def compile(self, signature: Any, wait: bool = True) -> Any:
        """Compile or load it. If another process is compiling it, wait for that or return None."""
        with global_compiler_lock, kernel_cache.locked(self._disk.lock_file, wait) as ours:
            self._cache = self._disk
            return super().compile(signature) if ours else None

    def install(self, signature: Any) -> None:
        """Copy it from the cache to where every user of this install finds it."""
        self._disk.install(signature, self.targetctx)

    @cached_property
    def _disk(self) -> _KernelCache:
        return _KernelCache(self.py_func)

    @cached_property
    def _callee(self) -> Callee:
        return Callee(self.py_func, self.targetoptions)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_


def _compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    return lambda function: function if config.DISABLE_JIT else Kernel(function, **options)


kernel = _compiled()
inlined = _compiled(inline="always")
"""For a step of an inner loop that takes arrays, whose reference counts a call would touch."""
reordered = _compiled(fastmath={"reassoc"})
"""For a sum that may be taken in any order, which lets it be vectorised."""
