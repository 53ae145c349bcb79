import pytest
import zmq

from arrayd.store.writer import Store


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "state") as opened:
        yield opened


@pytest.fixture
def context():
    made = zmq.Context()
    yield made
    made.destroy(linger=0)
