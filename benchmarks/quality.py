"""What the watch on sensors costs, beside one pass of SciPy's band-pass over the same samples."""

from collections.abc import Iterator
from dataclasses import replace

from scipy.signal import butter, sosfilt

from arrayd.config.processing import QualitySettings
from arrayd.core.blocks import Block
from arrayd.core.time import ns
from arrayd.detect.quality import QualityControl
from arrayd.simulate.demo import demo_scene
from benchmarks.harness import Figure, cpu_seconds


def run(quick: bool) -> Iterator[Figure]:
    scene = demo_scene()
    block = scene.block(scene.start, scene.start + ns(1800))
    rounds = 4 if quick else 48
    per_day = 48 / rounds
    sections = butter(4, (2, 4), "bandpass", fs=block.rate_hz, output="sos")
    note = "simulated: 25 sensors at 40 Hz, with blasts"

    ours = cpu_seconds(lambda: _watch(block, rounds, block.data.shape[1])) * per_day
    peer = cpu_seconds(lambda: sosfilt(sections, block.data)) * 48
    yield Figure("sensor watch, a day", ours, "s", at_most=0.5, note=note)
    yield Figure("sensor watch over one scipy.signal.sosfilt", ours / peer, "x", note=note)
    live = cpu_seconds(lambda: _watch(block, 1, round(block.rate_hz))) / 1800
    yield Figure("sensor watch, a live block of 1 s", live * 1e6, "µs", note=note)


def _watch(block: Block, rounds: int, length: int) -> None:
    watch = QualityControl(block.geometry, block.rate_hz, QualitySettings())
    for turn in range(rounds):
        moved = replace(block, first=block.first + turn * block.data.shape[1])
        for first in range(moved.first, moved.stop, length):
            watch.clean(moved.samples(first, first + length))
