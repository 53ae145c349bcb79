import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np

import arrayd
from arrayd.core import kernel_cache
from arrayd.dsp import stalta
from arrayd.dsp.kernels import Kernel
from arrayd.service.compiling import calls, helpers
from tests.service.running import wait_for

ROOT = Path(arrayd.__file__).parents[1]
UNLISTED = """
import sys, arrayd
from arrayd.config.shipped import shipped
from arrayd.service.compiling.calls import USUAL, resolve
from tests.service.test_compiling import all_kernels, line
list(arrayd.replay(*sys.argv[1:], shipped("templates"), array="ARCES"))
used = {(kernel, types) for kernel in all_kernels() for types in kernel.overloads}
listed = set(map(resolve, USUAL))
for verb, differing in ("add", used - listed), ("drop", listed - used):
    for kernel, types in differing:
        print(verb, line(kernel, types))
"""


def all_kernels():
    for path in (ROOT / "arrayd").rglob("*.py"):
        if "arrayd.dsp.kernels import" in path.read_text():
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            values = vars(importlib.import_module(name)).values()
            yield from (v for v in values if isinstance(v, Kernel) and v.__module__ == name)


def line(kernel, types):
    def short(kind):
        if hasattr(kind, "count"):
            return "pair"
        if hasattr(kind, "ndim"):
            return f"{short(kind.dtype)}[{kind.ndim}{'' if kind.layout == 'C' else ', A'}]"
        return f"{kind.name[0]}{getattr(kind, 'bitwidth', 8) // 8}"

    name = f"{kernel.__module__.removeprefix('arrayd.')}.{kernel.__name__}"
    return f"{name}({', '.join(map(short, types))})"


def test_the_usual_calls_are_those_that_a_replay_makes(simulated):
    command = [sys.executable, "-c", UNLISTED, simulated.waveforms, simulated.inventory]
    assert subprocess.check_output(command, text=True, cwd=ROOT) == "", "in compiling/calls.py"


def test_compiled_kernels_run_without_the_compiler():
    code = (
        "import sys, numpy; from arrayd.dsp.stalta import chunk_means;"
        "means = chunk_means(numpy.ones((12, 1), 'f4'));"
        "print(means.size, 'numba.np.arraymath' in sys.modules, 'scipy.linalg' in sys.modules)"
    )
    stalta.chunk_means(np.ones((12, 1), np.float32))
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "2 False False\n"


def test_every_kernel_is_listed_or_called_by_another():
    listed, kernels = [calls.resolve(call) for call in calls.ALL], list(all_kernels())
    assert all(len(types) == kernel.__code__.co_argcount for kernel, types in listed)
    called = {k.py_func.__globals__[name] for k in kernels for name in callees(k)}
    unlisted = set(kernels) - called - {kernel for kernel, _ in listed}
    assert [kernel.__name__ for kernel in unlisted] == [], "add them to compiling/calls.py"


def callees(kernel):
    known = kernel.py_func.__globals__
    return [name for name in kernel.__code__.co_names if isinstance(known.get(name), Kernel)]


def test_helpers_start_once_when_a_usual_kernel_is_missing_and_end_with_the_command(monkeypatch):
    def missing(name):
        for listener in kernel_cache.before_compiling:
            listener(name)

    def start(which, start=helpers._start_helper):
        started.append(start(which))
        return started[-1]

    started, announced = [], []
    monkeypatch.setattr(helpers, "_cores", lambda: 3)
    monkeypatch.setattr(helpers, "_start_helper", start)
    with helpers.compiling_ahead(lambda: announced.append(True)):
        missing("arrayd.mine.triggered.stacked_lags")
        assert not started and not announced
        missing("arrayd.dsp.fk_peak.peaks")
        missing("arrayd.ingest.headers._scan")
        assert (len(started), len(announced)) == (2, 1)
    assert all(helper.wait(60) for helper in started) and not kernel_cache.before_compiling


def test_a_helper_compiles_from_the_end_and_leaves_when_its_parent_does(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    helper = helpers._start_helper("usual")
    (lock,) = wait_for(lambda: list(tmp_path.rglob("*.lock")))
    helper.stdin.close()
    assert helper.wait(60) == 0 and lock.name.startswith("fk_peak.peaks")
