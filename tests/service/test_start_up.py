import os
import subprocess
import sys
import tempfile

from arrayd.core import kernel_cache

COUNT_COMPILATIONS = """
import sys
from arrayd.cli.app import main
from numba.core import event
with event.install_recorder("numba:run_pass") as recorder:
    try:
        main(sys.argv[1:])
    except SystemExit as stop:
        sys.exit(stop.code or len(recorder.buffer) and "the kernels were compiled again")
"""


def test_a_second_run_compiles_nothing(simulated):
    assert simulated.messages
    command = [sys.executable, "-c", COUNT_COMPILATIONS, *simulated.arguments]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr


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
