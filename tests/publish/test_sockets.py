import json
import stat
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from pathlib import Path

import pytest
import zmq
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import arrayd
from arrayd.config.endpoints import endpoint, is_local
from arrayd.core.errors import ArraydError, InputError
from arrayd.core.messages import to_message
from arrayd.core.time import NS
from arrayd.publish import history, sockets
from arrayd.publish.curve import ServerKeys, make_keys, read_public_key
from arrayd.publish.history import HistoryServer
from arrayd.publish.sockets import Publisher
from arrayd.store.writer import Store
from tests.publish.samples import T0, detection, event

ANY_PORT = "tcp://127.0.0.1:0"


class Sender:
    """A daemon's store and sockets, which can be stopped and started at the same endpoints."""

    def __init__(self, folder):
        self.folder, self.publish, self.history = folder, ANY_PORT, ANY_PORT

    @contextmanager
    def running(self, name="state", keys=None):
        with ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            if keys:
                stack.enter_context(keys.guarding(context))
            self.store = stack.enter_context(Store(self.folder / name))
            self.socket = stack.enter_context(closing(Publisher(context, self.publish, keys)))
            server = HistoryServer(context, self.history, self.folder / name, keys)
            stack.callback(server.close)
            self.publish, self.history = self.socket.endpoint, server.endpoint
            yield self

    def send(self, *messages):
        for message in self.store.commit(messages):
            self.socket.send(to_message(message))

    def subscribe(self, *topics, **options):
        return arrayd.subscribe(self.publish, topics, history=self.history, **options)


@pytest.fixture
def sender(tmp_path):
    return Sender(tmp_path)


def seqs(messages, count):
    return [message.seq for message in islice(messages, count)]


def test_a_message_is_its_topic_and_its_json(context):
    with closing(Publisher(context, ANY_PORT)) as sending, context.socket(zmq.SUB) as plain:
        plain.subscribe("event.Ковдор")
        plain.connect(sending.endpoint)
        while not plain.poll(20):
            sending.send(to_message(event(1, site="Ковдор")))
        topic, body = plain.recv_multipart()
    assert (topic.decode(), json.loads(body)) == (
        "event.Ковдор",
        to_message(event(1, site="Ковдор")),
    )


def test_dropped_messages_are_fetched_in_order_even_the_last(sender):
    with sender.running(), sender.subscribe(since=0) as messages:
        for n in range(1200):
            (sender.send if n % 7 == 0 else lambda m: sender.store.commit([m]))(detection(n))
        assert seqs(messages, 1200) == list(range(1, 1201))
        sender.store.commit([detection(5000)])
        assert next(messages).seq == 1201
        assert messages.receive(0.2) is None


def test_there_is_no_gap_and_no_repeat_across_restarts_of_either_side(sender):
    with sender.running():
        messages = sender.subscribe("event.", since=0)
        sender.send(detection(1), event(1))
        assert next(messages).seq == 2
    assert messages.receive(0.1) is None
    with sender.running():
        sender.send(event(2), detection(2), event(3))
        with messages:
            assert next(messages).seq == 3
        with sender.subscribe("event.", since=3) as again:
            sender.send(event(4))
            assert seqs(again, 2) == [5, 6]


def test_without_since_a_subscriber_begins_with_the_next_message(sender):
    with sender.running():
        sender.send(detection(0))
        with sender.subscribe() as messages:
            count = 1
            while (first := messages.receive(0.05)) is None:
                sender.send(detection(count := count + 1))
            assert first.seq > 1


def test_pruned_messages_and_a_replaced_store_are_reported(sender, caplog):
    with sender.running():
        sender.send(*map(detection, range(5)))
        sender.store.prune(T0 + 3 * NS)
        messages = sender.subscribe(since=0)
        assert seqs(messages, 2) == [4, 5]
    with sender.running("other"), messages:
        sender.send(event(1))
        assert next(messages).id == "e1"
    assert "3 messages after seq 0" in caplog.text and "another store" in caplog.text


def test_a_stalled_subscriber_holds_up_nobody(context, monkeypatch):
    monkeypatch.setattr(sockets, "QUEUE", 10)
    with (
        closing(Publisher(context, ANY_PORT)) as sending,
        context.socket(zmq.SUB) as stalled,
        arrayd.subscribe(sending.endpoint, "event.") as reading,
    ):
        stalled.rcvhwm = 1
        stalled.subscribe("")
        stalled.connect(sending.endpoint)
        while not (stalled.poll(10) and reading.receive(0.01)):
            sending.send(to_message(event(0)))
        for _ in range(500):  # far more than the queue and the kernel's buffers hold
            sending.send(to_message(detection(1, detector="x" * 100_000)))
        sending.send(to_message(event(1)))
        assert "e1" in (message.id for message in reading)


json_values = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["since", "limit"]), inner),
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(request=st.binary() | json_values.map(lambda value: json.dumps(value).encode()))
def test_any_request_gets_a_reply(store, request):
    assert json.loads(history.answer(store, request)).keys() & {"error", "messages"}


def test_requests_past_the_limits_are_refused_and_service_goes_on(sender, context, monkeypatch):
    monkeypatch.setattr(history, "REQUESTS_PER_S", 3)
    with sender.running(), context.socket(zmq.REQ) as asking:
        sender.send(detection(1))
        asking.connect(sender.history)
        errors = []
        while not any("a second" in error for error in errors):
            asking.send(b"[" * 2000)
            errors.append(asking.recv_json()["error"])
        assert "bad request" in errors[0]
        with sender.subscribe(since=0) as messages:
            assert next(messages).seq == 1


@pytest.mark.parametrize("frame_bytes", [10, 65_000])
def test_a_request_of_thousands_of_frames_is_never_echoed(sender, context, frame_bytes):
    with sender.running(), context.socket(zmq.DEALER) as asking:
        sender.send(detection(1))
        asking.linger = 0
        asking.connect(sender.history)
        asking.send_multipart([b"", *[zmq.Frame(bytes(frame_bytes))] * 5000], copy=False)
        if frame_bytes == 10:
            _, reply = asking.recv_multipart()
            assert b"over 16 frames" in reply
        else:
            assert not asking.poll(200)
        with sender.subscribe(since=0) as messages:
            assert next(messages).seq == 1


def test_curve_admits_listed_subscribers_only(sender, tmp_path, cli):
    for name in ("server", "clients/known", "stranger"):
        assert cli("keys", tmp_path / name).status == 0
    assert stat.S_IMODE((tmp_path / "server.key_secret").stat().st_mode) == 0o600
    assert cli("keys", tmp_path / "server").status == 2
    keys = ServerKeys.read(tmp_path / "server.key_secret", tmp_path / "clients")
    server = {"since": 0, "server_key": tmp_path / "server.key"}
    with (
        sender.running(keys=keys),
        sender.subscribe(**server, key=tmp_path / "stranger.key_secret") as stranger,
        sender.subscribe(since=0) as keyless,
        sender.subscribe(**server, key=tmp_path / "clients/known.key_secret") as known,
    ):
        for n in range(2):
            sender.send(event(n))
            assert next(known).seq == n + 1
        assert (stranger.receive(0.3), keyless.receive(0.3)) == (None, None)


def test_a_bad_key_file_is_refused_by_name(tmp_path):
    public, _ = make_keys(tmp_path / "server")
    with pytest.raises(InputError, match="no secret key"):
        ServerKeys.read(public, None)
    for text in (b"", b'public-key = "short"', b"\xff public-key"):
        public.write_bytes(text)
        with pytest.raises(InputError, match=r"server\.key: this is not a CURVE key"):
            read_public_key(public)


@pytest.mark.parametrize("text", [5556, ":5556", "localhost:5556", "tcp://127.0.0.1:5556"])
def test_an_endpoint_is_on_loopback_unless_it_says_otherwise(text):
    assert endpoint(text) == "tcp://127.0.0.1:5556"
    assert is_local(endpoint(text)) and not is_local(endpoint("tcp://*:5556"))


def test_a_taken_port_and_bad_options_are_explained(context, cli):
    with closing(Publisher(context, ANY_PORT)) as first, pytest.raises(ArraydError, match="in use"):
        Publisher(context, first.endpoint)
    ran = cli("listen", "udp://nowhere", "--since", 3)
    assert ran.status == 2 and "not a ZeroMQ endpoint" in ran.err and "history" in ran.err


@pytest.mark.parametrize("program", ["listen", "example"])
def test_listen_and_the_plain_pyzmq_example_miss_nothing(sender, program):
    with sender.running():
        sender.send(event(1), event(2))
        command = {
            "listen": [
                *f"-m arrayd listen {sender.publish} event. --json --since 1".split(),
                f"--history={sender.history}",
            ],
            "example": [
                Path(__file__).parents[2] / "examples" / "subscriber.py",
                *(sender.publish, sender.history, "1"),
            ],
        }[program]
        with subprocess.Popen([sys.executable, *command], stdout=subprocess.PIPE, text=True) as run:
            try:
                lines = [run.stdout.readline()]
                sender.store.commit([event(3)])
                sender.send(detection(1), event(4))
                lines += islice(run.stdout, 2)
            finally:
                run.kill()
    assert all(f"00:00:0{n}.0" in line for n, line in zip((2, 3, 4), lines, strict=True))
