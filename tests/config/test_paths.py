import shutil

from arrayd.config.settings import load_config
from arrayd.config.shipped import shipped
from arrayd.config.velocity import load_velocity_model

CONFIG = r"""version: 1
velocity_model: models\own.yaml
arrays:
  A:
    inventory: ~/a.csv
    source: data\in
    local: {model: ~/models\khibiny-3d.yaml}
"""


def test_every_path_in_a_file_may_have_backslashes_or_start_at_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    shutil.copytree(shipped("models"), tmp_path / "models")
    (tmp_path / "models" / "own.yaml").write_text(r"extends: ~/models\barey.yaml")
    (tmp_path / "config.yaml").write_text(CONFIG)
    config = load_config(tmp_path / "config.yaml")
    array = config.arrays["A"]
    assert (array.inventory, array.source) == (tmp_path / "a.csv", str(tmp_path / "data" / "in"))
    assert array.local.model.name == "the schematic Khibiny model"
    assert load_velocity_model(config.velocity_model) == load_velocity_model("barey")
