import os
import re
import shutil
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import yaml

from arrayd.config.settings import load_config
from arrayd.service.live.monitor import ArrayHealth, Monitor
from arrayd.service.setup import load_daemon

CHECKOUT = Path(__file__).parents[2]
UNIT = CHECKOUT / "systemd" / "arrayd.service"

needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


@needs_systemd
def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/arrayd/current", sys.prefix))
    verified = run("systemd-analyze", "verify", unit)
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")


@needs_systemd
def test_the_units_exposure_is_at_most_2():
    report = run("systemd-analyze", "security", "--offline=true", UNIT).stdout
    exposure = float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1])
    print(f"exposure {exposure}")
    assert exposure <= 2.0


@pytest.mark.parametrize(
    ("name", "sensors"), [("arces", [25]), ("apatity", [9]), ("arces-apatity", [25, 9])]
)
def test_an_example_config_is_fit_to_run(name, sensors):
    _, setup = load_daemon(CHECKOUT / "configs" / f"{name}.yaml")
    assert [len(a.inventory.geometry(a.name, a.channels).sensors) for a in setup.arrays] == sensors


def test_the_alert_rules_use_metrics_that_exist(tmp_path):
    metrics = Monitor({"A": ArrayHealth("A", ["A0"], None)}, tmp_path, {}).metrics().decode()
    (group,) = yaml.safe_load((CHECKOUT / "deploy" / "alerts.yaml").read_text())["groups"]
    used = set(
        re.findall(r"(?:arrayd|process)_\w+", str([rule["expr"] for rule in group["rules"]]))
    )
    assert len(used) > 5 and used <= set(re.findall(r"# TYPE (\w+)", metrics))


@pytest.fixture
def wheel(tmp_path):
    """A wheel that stands for the checkout."""
    path = tmp_path / "arrayd-0-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("arrayd.pth", str(CHECKOUT))
        for name, text in {
            "METADATA": "Metadata-Version: 2.1\nName: arrayd\nVersion: 0\n",
            "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
            "entry_points.txt": "[console_scripts]\narrayd = arrayd.cli.app:main\n",
            "RECORD": "",
        }.items():
            archive.writestr(f"arrayd-0.dist-info/{name}", text)
    return path


@pytest.fixture
def python(tmp_path):
    """Its environments borrow this one's libraries, so that the test downloads nothing."""
    path = tmp_path / "python"
    path.write_text(
        f'#!/bin/sh\n"{sys.executable}" "$@" --without-pip && cd "$3"/lib/*/site-packages &&\n'
        f'echo "{site.getsitepackages()[0]}" > borrowed.pth\n'
    )
    path.chmod(0o755)
    return path


def test_install_then_upgrade_keeps_the_config_and_a_refused_upgrade_changes_nothing(
    tmp_path, wheel, python
):
    root = tmp_path / "scratch root"
    current, config = root / "opt/arrayd/current", root / "etc/arrayd/arrayd.yaml"

    def install():
        script = CHECKOUT / "deploy" / "install.sh"
        environment = os.environ | {"PYTHON": str(python)}
        return run(script, "--root", root, "--no-index", wheel, env=environment)

    installed = install()
    assert installed.returncode == 0, installed.stderr
    assert (root / "etc/systemd/system/arrayd.service").read_text() == UNIT.read_text()
    assert load_config(config).state_dir == root / "var/lib/arrayd"
    first = current.resolve()
    edited = config.read_text() + "retention_days: 30\n"
    config.write_text(edited + "a_key_that_is_gone: 1\n")
    refused = install()
    assert refused.returncode == 2 and "a_key_that_is_gone" in refused.stderr
    assert list(first.parent.iterdir()) == [current.resolve()]
    config.write_text(edited)
    assert install().returncode == 0
    assert current.resolve() != current.with_name("previous").resolve() == first
    assert config.read_text() == edited
    assert_the_daemon_compiles_nothing(current, tmp_path / "empty")


def assert_the_daemon_compiles_nothing(release, cache):
    """With an empty cache of its own, as the unit gives it, and up to its first event."""
    command = [release / "bin/arrayd", "demo", "--live", "--json", "--speed", "1000"]
    command += [word for name in ("publish", "history", "http") for word in (f"--{name}", "0")]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONUNBUFFERED": "1"}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as daemon:
        try:
            assert any('"event.kiruna"' in line for line in daemon.stdout)
        finally:
            daemon.terminate()
    assert list(cache.rglob("*.lock")) and not list(cache.rglob("*.nbi"))
