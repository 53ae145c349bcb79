import pytest

from arrayd.config.shipped import shipped


@pytest.mark.parametrize(("name", "array"), [("arces", "ARCES"), ("arces-apatity", "Apatity")])
def test_example_config_passes_the_check_with_the_shipped_templates(cli, name, array):
    ran = cli("check", shipped(f"{name}.yaml"))
    assert ran.status == 0, ran.err
    assert array in ran.out
    assert "kv1" in ran.out
