import numpy as np
import pytest

from arrayd.calibrate.masters import grow
from arrayd.core.blocks import Block
from arrayd.core.time import NS, ns
from arrayd.identify.correlation import Correlator, cut_master, make_banks
from arrayd.simulate.demo import arces


@pytest.fixture(scope="module")
def archive():
    """Sources that drift: each waveform is 38 degrees from the last. Then a twin of the first."""
    random = np.random.default_rng(0)
    data = random.normal(size=(25, 24_000))
    one, other = 30 * random.normal(size=(2, 25, 400))
    for number, degrees in enumerate([0, 38, 76, 114, 1], 1):
        angle = np.radians(degrees)
        size = 0.5 if number == 2 else 1.0
        data[:, 4000 * number :][:, :400] += size * (np.cos(angle) * one + np.sin(angle) * other)
    return Block(arces(), 40.0, 0, data.astype(np.float32))


def decisions(archive, most):
    def search(masters):
        correlator = Correlator(make_banks(masters, archive.geometry, 40.0)[0], 40.0)
        return [m for m, _ in (*correlator.feed(archive), *correlator.finish()) if m.passed]

    seed = cut_master(archive, ns(100), 10, (2, 8))
    return list(grow("100", seed, search, archive.cut, most, lambda m: str(m.header.start_ns)))


def test_strong_matches_become_masters_but_the_set_cannot_drift(archive):
    made = decisions(archive, 10)
    last = {round(decision.match.time / NS): decision for decision in made}
    (child,) = (decision.master for decision in made if decision.master)
    assert child is last[200].master and child.header.generation == 1
    assert child.header.relative_magnitude == pytest.approx(np.log10(0.5 * 0.79), abs=0.03)
    assert last[300].match.correlation > 0.75 and "first master" in last[300].reason
    assert any("adds nothing" in d.reason for d in made if round(d.match.time / NS) == 500)


def test_no_more_masters_are_made_than_asked_for(archive):
    assert decisions(archive, 0) == []
