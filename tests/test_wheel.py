"""What an installed arrayd has, with no checkout beside it."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).resolve().parents[1]


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in found
        if "__pycache__" not in path.parts and path.suffix != ".py"
    }


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site-packages")
    return folder / "site-packages"


def test_the_wheel_holds_the_page_schemas_templates_and_models(installed):
    held = files(installed / "arrayd").keys()
    wanted = files(ROOT / "arrayd").keys() | {f"_configs/{n}" for n in files(ROOT / "configs")}
    assert {"web/static/index.html", "_configs/templates/kiruna.yaml"} <= wanted
    assert wanted <= held


def test_an_installed_arrayd_finds_and_copies_its_own_configs(installed, tmp_path):
    def arrayd(*arguments):
        command = [sys.executable, "-c", "from arrayd.cli.app import main; main()", *arguments]
        environment = os.environ | {"PYTHONPATH": str(installed)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert Path(arrayd("configs").strip()) == installed.resolve() / "arrayd" / "_configs"
    arrayd("configs", "--out", "mine")
    assert files(tmp_path / "mine") == files(ROOT / "configs")


def test_configs_never_overwrites_a_folder(cli, tmp_path):
    ran = cli("configs", "--out", tmp_path)
    assert (ran.status, list(tmp_path.iterdir())) == (2, [])
    assert "already exists" in ran.err
