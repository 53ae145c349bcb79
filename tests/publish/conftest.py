import pytest
import zmq


@pytest.fixture
def context():
    made = zmq.Context()
    yield made
    made.destroy(linger=0)
