import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

from arrayd.config.signatures import load_field, load_master, rows_of
from arrayd.config.templates import load_templates
from arrayd.core.errors import InputError
from arrayd.core.geometry import Place, Sensor

FIXTURES = Path(__file__).parents[1] / "fixtures" / "signatures-v1"
MASTER, FIELD = FIXTURES / "simulated.master.npz", FIXTURES / "simulated.ARCES.field.npz"


def rewritten(source, target, header=None, **arrays):
    content = dict(np.load(source))
    content["header"] = json.dumps(json.loads(str(content["header"])) | (header or {}))
    np.savez(target, **(content | arrays))
    return target


def test_version_1_files_open_with_their_template_and_can_go_to_a_worker():
    (site,) = load_templates([FIXTURES])
    (master,), (calibration,) = site.masters, site.matched_field
    assert (master.header.band_hz, master.header.length_s, len(master.samples)) == ((2, 4), 5, 5)
    assert (len(calibration.header.onsets_ns), calibration.frequencies_hz[0]) == (3, 2.5)
    np.testing.assert_allclose(np.linalg.norm(calibration.vectors, axis=1), 1, rtol=1e-5)
    assert pickle.loads(pickle.dumps(site)) == site
    assert site.model_dump()["masters"] == (MASTER,)


def test_a_file_reads_back_as_it_was_saved(tmp_path):
    for load, path in ((load_master, MASTER), (load_field, FIELD)):
        load(path).save(tmp_path / "new" / path.name)
        assert load(tmp_path / "new" / path.name) == load(path)
    assert len(list((tmp_path / "new").iterdir())) == 2


def test_a_newer_version_asks_for_an_upgrade(tmp_path):
    with pytest.raises(InputError, match=r"version 2 is newer.*upgrade"):
        load_master(rewritten(MASTER, tmp_path / "m.npz", {"version": 2}))


def test_wrong_or_damaged_files_are_refused(tmp_path):
    (tmp_path / "text.npz").write_text("time,correlation\n")
    (tmp_path / "short.npz").write_bytes(MASTER.read_bytes()[:-200])
    header = io.BytesIO()
    claim = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("samples.npy", header.getvalue())
    rewritten(MASTER, tmp_path / "object.npz", samples=np.array([{}]))
    rewritten(MASTER, tmp_path / "shape.npz", samples=np.zeros((2, 9), np.float32))
    rewritten(MASTER, tmp_path / "scalar.npz", samples=np.float32(1))
    rewritten(MASTER, tmp_path / "band.npz", {"band_hz": [2, 400]})
    rewritten(MASTER, tmp_path / "onset.npz", {"onset_ns": 0})
    rewritten(MASTER, tmp_path / "first.npz", {"first": 0})
    for path in (FIELD, *tmp_path.iterdir()):
        with pytest.raises(InputError, match="not an arrayd master file"):
            load_master(path)
    nan = np.full_like(load_field(FIELD).vectors, np.nan)
    with pytest.raises(InputError, match="damaged"):
        load_field(rewritten(FIELD, tmp_path / "nan.npz", vectors=nan))


def test_a_template_reports_each_of_its_bad_files(tmp_path):
    text = (FIXTURES / "simulated.yaml").read_text()
    (tmp_path / "site.yaml").write_text(text)
    with pytest.raises(InputError) as refused:
        load_templates([tmp_path])
    assert MASTER.name in str(refused.value) and FIELD.name in str(refused.value)


def test_sensors_are_found_by_id_or_else_by_station_and_component():
    ids = ["NO.A..HHZ", "NO.A..HHN", "NO.B.01.BDF", "NO.B.02.BDF", "C"]
    channels = [Sensor(name, Place(0, 0)) for name in ids]
    wanted = ["XX.C..BHZ", "NO.A.00.BHZ", "NO.B.02.BDF", "NO.B.03.BDF", "D"]
    assert rows_of(wanted, channels).tolist() == [4, 0, 3, -1, -1]
