import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import arrayd
from arrayd.core import kernel_cache

COUNT_COMPILATIONS = """
import sys
from arrayd.cli.app import main
from numba.core import event
with event.install_recorder("numba:run_pass") as recorder:
    try:
        main(sys.argv[1:])
    except SystemExit as stop:
        print(*sys.modules, file=sys.stderr)
        sys.exit(stop.code or len(recorder.buffer) and "the kernels were compiled again")
"""


def test_a_second_run_compiles_nothing_and_loads_only_what_a_replay_needs(simulated):
    assert simulated.messages
    command = [sys.executable, "-c", COUNT_COMPILATIONS, *simulated.arguments]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr
    slow = {"asyncio", "matplotlib", "obspy", "prometheus_client", "rich", "starlette", "zmq"}
    assert "numba" in ran.stderr.split() and slow.isdisjoint(ran.stderr.split())


KERNEL = """
import arrayd, numba
@numba.njit(cache=True)
def kernel():
    return 1
kernel()
print(arrayd.__file__, sum(kernel.stats.cache_hits.values()))
"""


def test_kernels_are_cached_from_a_read_only_install_with_no_home(tmp_path):
    skipped = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(arrayd.__file__).parent, tmp_path / "arrayd", ignore=skipped)
    (package / "dsp" / "probe.py").write_text(KERNEL)
    for file in package.rglob("__init__.py"):  # unlike a folder's mode, this stops root too
        file.with_name("__pycache__").touch()
    environment = {"HOME": os.devnull, "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-m", "arrayd.dsp.probe"]
    for hits in (0, 1):
        printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
        assert printed == f"{package / '__init__.py'} {hits}\n"


def test_with_nowhere_to_write_kernels_go_to_a_private_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(kernel_cache, "_can_write", lambda path: False)  # which root always can
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")

    def chosen():
        kernel_cache.ensure_kernel_cache()
        return os.environ["NUMBA_CACHE_DIR"]

    usual = tmp_path / f"arrayd-kernels-{os.getuid()}"
    assert chosen() == chosen() == str(usual)
    usual.chmod(0o777)
    assert chosen() != str(usual)
