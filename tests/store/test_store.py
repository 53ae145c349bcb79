import shutil
import sqlite3
import threading
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from arrayd.core.errors import InputError
from arrayd.core.messages import from_message, to_message
from arrayd.core.records import Provenance
from arrayd.core.time import NS
from arrayd.events.review import Decision, decide
from arrayd.store.database import FILE_NAME, StoreError
from arrayd.store.reader import StoreReader, time_of
from arrayd.store.writer import Store
from tests.publish.samples import T0, detection, event


def deciding(event_id, decision, **more):
    asked = Decision(decision=decision, **more)
    return lambda past: [decide(past(event_id), asked, {"kovdor": {}}, T0)]


def ids(messages):
    return [message.id for message in messages]


def test_messages_are_numbered_and_read_back_in_order(store):
    stored = store.commit([detection(5), event(1), detection(2)], {"position": 7})
    assert [message.seq for message in stored] == [1, 2, 3]
    with StoreReader(store.path.parent) as reader:
        assert list(map(from_message, reader.messages())) == stored
        assert ids(reader.messages(2)) == ["d2"]
        assert reader.state("position") == 7


def test_results_and_position_are_committed_together_or_not_at_all(store):
    with pytest.raises(TypeError):
        store.commit([detection(1)], {"position": object()})
    assert (store.last_seq, store.state("position")) == (0, None)


def test_a_restart_stores_no_result_and_no_earlier_revision_again(tmp_path):
    results = [detection(1), event(1, status="likely"), event(1)]
    with Store(tmp_path) as store:
        store.commit(results)
    upgraded = [replace(m, provenance=Provenance(version="9", settings="x")) for m in results]
    with Store(tmp_path) as store:
        assert store.commit(upgraded) == []
        assert [(m.seq, m.revision) for m in store.commit([event(1, ml=2.0)])] == [(4, 3)]


def test_an_event_that_returns_to_an_earlier_content_ends_on_it(store):
    store.commit([event(1), event(1, status="likely"), event(1), event(1)])
    assert [m.status for m in store.revisions("e1")] == ["identified", "likely", "identified"]
    assert [m.revision for m in store.latest("event")] == [3]


def test_automatic_results_never_replace_a_review(store):
    store.commit([event(1)])
    (reviewed,) = store.amend(deciding("e1", "reassigned", site="kovdor"))
    assert (reviewed.topic, reviewed.seq, reviewed.revision) == ("event.kovdor", 2, 2)
    assert store.commit([event(1, ml=3.0)]) == []
    assert list(store.events()) == [reviewed]


def test_pages_cover_equal_times_once_in_either_order(store):
    store.commit(detection(n // 3, id=f"d{n}") for n in range(2500))
    for newest_first in (False, True):
        whole = list(store.latest("detection", newest_first=newest_first))
        assert ids(whole) == [f"d{n}" for n in range(2500)][:: -1 if newest_first else 1]
        after = time_of(whole[9]), whole[9].seq
        page = store.latest("detection", newest_first=newest_first, after=after, limit=1100)
        assert list(page) == whole[10:1110]


@pytest.mark.parametrize(
    ("where", "wanted"),
    [
        ({"site": "kiruna"}, ["e1", "e3"]),
        ({"site": "' OR 1 --"}, []),
        ({"status": "unknown"}, ["e2"]),
        ({"needs_review": True}, ["e3"]),
        ({"start": T0 + 2 * NS, "end": T0 + 3 * NS}, ["e2"]),
    ],
)
def test_filters_choose_events_and_never_sort_the_table(store, where, wanted):
    store.commit([event(1), event(2, site=None, status="unknown"), event(3, needs_review=True)])
    statements = []
    store._connection.set_trace_callback(statements.append)
    assert ids(store.latest("event", **where)) == wanted
    plan = str(store.select(f"EXPLAIN QUERY PLAN {statements[0]}"))
    assert "USING INDEX" in plan and "TEMP B-TREE" not in plan


def test_retention_spares_reviews_and_never_gives_a_number_twice(store):
    store.commit([event(1), event(2), event(2, ml=1.0), detection(9)])
    store.amend(deciding("e1", "confirmed"))
    store.commit([detection(3)])
    while store.prune(T0 + 5 * NS):
        pass
    assert ids(store.messages()) == ["e1", "d9", "e1"]
    assert store.commit([detection(10)])[0].seq == 7


def test_a_second_writer_is_refused_until_the_first_has_gone(tmp_path):
    with Store(tmp_path), pytest.raises(StoreError, match="already running"):
        Store(tmp_path)
    Store(tmp_path).close()


def test_a_commit_waits_for_that_of_another_process_and_then_takes_its_turn(store):
    with closing(sqlite3.connect(store.path, check_same_thread=False)) as other:
        other.execute("BEGIN IMMEDIATE")
        (letting_go := threading.Timer(0.05, other.commit)).start()
        assert len(store.commit([event(0)])) == 1
        letting_go.join()


def test_a_full_disk_is_reported_and_nothing_stored_is_lost(store):
    store.commit([detection(0)], {"position": 0})
    store.select("PRAGMA max_page_count = 1")
    many = [detection(n) for n in range(1, 200)]
    with pytest.raises(StoreError, match="disk is full"):
        store.commit(many, {"position": 200})
    assert (ids(store.messages()), store.state("position")) == (["d0"], 0)
    store.select("PRAGMA max_page_count = 100000")
    assert [m.seq for m in store.commit(many)] == list(range(2, 201))


DAMAGE = {
    "emptied": lambda data: b"",
    "junk": lambda data: b"not a database" * 999,
    "cut short": lambda data: data[: len(data) // 2],
    "a page zeroed": lambda data: data[:-20480] + bytes(4096) + data[-16384:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_store_is_reported_and_left_as_it_is(tmp_path, damage):
    with Store(tmp_path) as store:
        store.commit(detection(n) for n in range(300))
    store.path.write_bytes(broken := DAMAGE[damage](store.path.read_bytes()))
    with pytest.raises(StoreError, match="damaged"):
        Store(tmp_path)
    assert store.path.read_bytes() == broken


def test_a_log_without_its_store_is_not_written_over(tmp_path):
    (tmp_path / f"{FILE_NAME}-wal").write_bytes(b"the last results")
    with pytest.raises(StoreError, match="missing"):
        Store(tmp_path)


def test_a_store_from_a_later_version_is_refused(tmp_path):
    Store(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(StoreError, match="upgrade arrayd"):
        Store(tmp_path)


def test_a_version_1_store_opens_and_carries_on(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "store-v1.sqlite", tmp_path / FILE_NAME)
    with Store(tmp_path) as store:
        assert ids(store.messages()) == ["d40", "e1", "e1"]
        assert [m.status for m in store.latest("event", site="kiruna")] == ["identified"]
        assert store.commit([detection(50)])[0].seq == 4


def test_reading_a_folder_with_no_store_makes_none(tmp_path):
    with pytest.raises(InputError, match="no store"):
        StoreReader(tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_results_prints_the_stored_messages(store, cli):
    results = store.commit([detection(40), event(1, site_name="Kiruna\x1b[2J [red]")])
    stored = list(map(to_message, results))
    assert cli("results", store.path.parent, "--json").rows == stored
    assert cli("results", store.path.parent, "--json", "--since", 1).rows == stored[1:]
    table = cli("results", store.path.parent).out
    assert "230.0°" in table and "at Kiruna?[2J [red]: identified" in table


def test_a_detection_that_differs_from_the_stored_one_is_not_dropped_in_silence(store, caplog):
    store.commit([detection(1), detection(2)])
    assert store.commit([detection(1)]) == [] and not caplog.text
    assert store.commit([detection(n, backazimuth_deg=1.0) for n in (1, 2)]) == []
    assert caplog.text.count("fresh state folder") == 1


@pytest.mark.parametrize("name", ["file", "file/state"])
def test_a_file_in_place_of_the_state_folder_is_bad_input(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file or lies under one; give --state"):
        Store(tmp_path / name)
