"""The daemon's processor and store on simulated blocks, with late arrays and restarts."""

from contextlib import ExitStack
from functools import cache
from itertools import combinations

from arrayd.config.processing import Processing
from arrayd.config.settings import Config, WebSettings
from arrayd.core.geometry import ArrayGeometry, Sensor
from arrayd.core.time import ns
from arrayd.ingest.archive import ArrayInput
from arrayd.service.checkpoint import Checkpoint
from arrayd.service.live.monitor import ArrayHealth, Monitor
from arrayd.service.live.processor import Processor
from arrayd.service.setup import Setup
from arrayd.service.writer import ResultWriter
from arrayd.store.writer import Store
from tests.scenes import ARCES


@cache
def copy_of_arces(number):
    """Ten of its sensors, on a circle of 150 km round it. Number 0 stands in its place."""
    middle = ARCES.reference.moved(150 * bool(number), 40 * number)
    sensors = (
        Sensor(s.id, middle.moved(*ARCES.reference.path_to(s.place)))
        for s in ARCES.sensors[::2][:13]
    )
    return ArrayGeometry(f"A{number}" if number else "ARCES", tuple(sensors), units="nm/s")


class Run(ExitStack):
    """`blocks` are each array's whole recording. Data come as `feed` lets them."""

    def __init__(self, folder, blocks, templates=()):
        super().__init__()
        self.folder, self.blocks = folder, {block.geometry.name: block for block in blocks}
        self.start(templates)

    def start(self, templates):
        self.close()
        names = list(self.blocks)
        setup = Setup(Processing(), tuple(templates), tuple(map(ArrayInput, names)))
        self.store = self.enter_context(Store(self.folder))
        self.checkpoint = Checkpoint(self.store.state, names)
        self.writer = ResultWriter(
            setup, self.store, [], WebSettings(keep_waveforms_mb=0), lambda _: {}
        )
        resumes = self.checkpoint.resumes
        if resumes:
            self.writer.resume(max(resume.horizon for resume in resumes.values()))
        health = {name: ArrayHealth(name, [], None) for name in names}
        self.monitor = Monitor(health, self.folder, self.writer.counts, 0)
        self.processor = Processor(
            Config(version=1), setup, self.store, self.checkpoint, self.writer, self.monitor
        )
        self.callback(self.processor.close)
        self.at = {n: resumes[n].start if n in resumes else b.start for n, b in self.blocks.items()}

    def feed(self, until, lags_s=None, step_s=120.0):
        """Up to `until`, less each array's lag. Past its recording an array sends gaps."""
        ends = {name: until - ns((lags_s or {}).get(name, 0)) for name in self.blocks}
        while behind := [name for name in ends if self.at[name] < ends[name]]:
            stop = min(self.at[name] for name in behind) + ns(step_s)
            cuts = {name: min(stop, ends[name]) for name in behind if self.at[name] < stop}
            blocks = [self.blocks[name].cut(self.at[name], end) for name, end in cuts.items()]
            for block in blocks:
                self.store.commit((), self.checkpoint.begin(block.geometry.name, block.start))
            self.at |= cuts
            self.processor.process(blocks)
        return self

    @property
    def events(self):
        return list(self.store.events())


def shared_arrivals(events):
    """Onsets at one array that two events both have."""
    return [
        (one.array, one.phase, other.phase)
        for a, b in combinations(events, 2)
        for one in a.phases
        for other in b.phases
        if one.time and other.time and one.array == other.array
        if (one.detection_id and one.detection_id == other.detection_id)
        or (abs(one.time - other.time) < ns(0.3) and abs(one.slowness - other.slowness) < 0.03)
    ]
