import pytest

from arrayd.calibrate.truth import ArrayModel
from arrayd.config.shipped import shipped
from arrayd.simulate.demo import arces


@pytest.fixture(scope="session")
def view():
    return ArrayModel.of("ARCES", arces().reference)


@pytest.fixture
def calibrate(cli, tmp_path):
    """`arrayd calibrate` into tmp_path/out. By default: the shipped sites, ARCES, no report."""

    def run(*more, sites=None, inventory=None, array="ARCES", out=None, report=False):
        return cli(
            "calibrate",
            *more,
            *("--sites", sites or shipped("tables", "sites.csv")),
            *("--inventory", inventory or shipped("geometry", f"{array.lower()}.csv")),
            *("--array", array, "--out", out or tmp_path / "out", "--json"),
            "--report" if report else "--no-report",
        )

    return run


@pytest.fixture
def table(tmp_path):
    def write(*lines, name="table.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", "utf-8")
        return tmp_path / name

    return write
