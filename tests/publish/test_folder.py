import threading
from dataclasses import replace

import obspy
import pytest

from arrayd.config.bulletin import BulletinSettings
from arrayd.core.messages import to_message
from arrayd.core.time import ns
from arrayd.events.review import not_existing
from arrayd.publish.bulletin import folder as module
from arrayd.publish.bulletin.writers import WRITERS
from arrayd.store.writer import Store
from tests.publish.bulletin_events import BLAST, EVENTS, filled, review


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path: path.read_text("utf-8") for path in found if path.name != module.POSITION_FILE}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_folder_follows_revisions_and_withdrawals(cli, tmp_path, kind):
    state, folder = filled(tmp_path / "state"), tmp_path / "out"

    def updated():
        assert cli("bulletin", state, "--format", kind, "--folder", folder).status == 0
        return files(folder)

    first = updated()
    assert len(first) == len(EVENTS)
    moved = replace(BLAST, origin_time=BLAST.origin_time + ns(5), latitude=67.0)
    with Store(state) as store:
        store.commit([moved, replace(not_existing(EVENTS[1]), superseded_by="blast")])
    review(state, "south", "rejected")
    second = updated()
    changed = {path for path in second if second[path] != first[path]}
    if WRITERS[kind].withdraws:
        types = [obspy.read_events(str(path))[0].event_type for path in sorted(changed)]
        assert types == ["mining explosion", "not existing", "not existing"]
        assert "superseded by: blast" in second[sorted(changed)[1]]
    else:
        assert (len(second), len(changed)) == (2, 1)
    review(state, "south", "reopened")
    assert len(updated()) == (4 if WRITERS[kind].withdraws else 3)


def test_s_files_of_one_second_get_names_of_their_own_and_keep_them(cli, tmp_path):
    state, folder = filled(tmp_path / "state", [replace(BLAST, id="twin")]), tmp_path / "ARRAY"
    theirs = folder / "2020" / "12" / "31-2359-59L.S202012"
    theirs.parent.mkdir(parents=True)
    theirs.write_text("an analyst's own event")
    cli("bulletin", state, "--format", "nordic", "--folder", folder)
    blast, twin = (folder / "2021" / "01" / f"01-0000-0{n}L.S202101" for n in (0, 1))
    assert set(files(folder)) == {theirs, blast, twin}
    assert "ID:20210101000001 " in twin.read_text()
    review(state, "blast", "rejected")
    review(state, "twin", "confirmed")
    cli("bulletin", state, "--format", "nordic", "--folder", folder)
    assert set(files(folder)) == {theirs, twin}
    assert "confirmed" in twin.read_text() and theirs.read_text() == "an analyst's own event"


def test_the_sink_leaves_no_half_file_on_a_full_disk_and_then_catches_up(
    tmp_path, monkeypatch, caplog
):
    settings = BulletinSettings(folder=tmp_path / "out", agency="NAO")
    failed, sync = threading.Semaphore(0), module.os.fsync

    def full(_):
        failed.release()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(module, "_LAST_WORK_S", 60.0)
    with Store(filled(tmp_path / "state")) as store:
        monkeypatch.setattr(module.os, "fsync", full)
        with module.bulletin_sink(store, settings):
            assert failed.acquire(timeout=30)
        assert files(settings.folder) == {} and caplog.text.count("No space left") == 1
        monkeypatch.setattr(module.os, "fsync", sync)
        with module.bulletin_sink(store, settings) as sink:
            (new,) = store.commit([replace(BLAST, id="../new")])
            sink.send(to_message(new))
    written = files(settings.folder)
    assert len(written) == len(EVENTS) + 1
    assert all("<agencyID>NAO</agencyID>" in text for text in written.values())


def test_a_folder_that_cannot_be_one_is_refused(cli, tmp_path):
    state = filled(tmp_path)
    for more in (["--folder", state / "lock"], ["--folder", state / "out", "--rejected"]):
        assert cli("bulletin", state, *more).status == 2
