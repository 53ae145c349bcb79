"""Whether each array's data time advances, as health records and as Prometheus metrics."""

import shutil
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic, time_ns
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from arrayd.core.messages import KINDS
from arrayd.core.time import NS, Time
from arrayd.core.version import __version__
from arrayd.publish.health import Health, State

_MIN_STALL_S = 30.0
_MAX_STALL_S = 4 * 3600.0


class ArrayHealth:
    """One array's progress. The engine's thread beats it, and any thread may read it."""

    def __init__(self, array: str, channels: list[str], stall_s: float | None) -> None:
        self.array = array
        self.source: Mapping[str, Any] = {}
        self.holes: Mapping[str, Any] | None = None
        self._stall_s = stall_s
        self._channels: Mapping[str, str] = dict.fromkeys(channels, "no_data")
        self._reached: Time | None = None
        self._at = monotonic()
        self._pauses_s: deque[float] = deque([0.0, 0.0], maxlen=16)
        self._usual_pause_s = 0.0

    def beat(self, reached: Time, channels: Mapping[str, str]) -> None:
        now = monotonic()
        if self._reached is not None and now - self._at > 2.0:  # not within one burst of data
            self._pauses_s.append(now - self._at)
            # Files may come every ten minutes. The median is not moved by an outage or two.
            self._usual_pause_s = sorted(self._pauses_s)[len(self._pauses_s) // 2]
        self._reached, self._at, self._channels = reached, now, channels

    @property
    def idle_s(self) -> float:
        """How long ago data were last processed, or else the daemon began."""
        return monotonic() - self._at

    def health(self) -> Health:
        usual_s = min(max(3 * self._usual_pause_s, _MIN_STALL_S), _MAX_STALL_S)
        stalled = monotonic() - self._at > (self._stall_s or usual_s)
        reached = self._reached
        state: State = "stalled" if stalled else "starting" if reached is None else "ok"
        return Health(
            array=self.array,
            state=state,
            time=reached,
            latency_s=None if reached is None else (time_ns() - reached) / NS,
            channels=dict.fromkeys(self._channels, "no_data") if stalled else self._channels,
            source=self.source,
            holes=self.holes,
        )


@dataclass(eq=False)
class Monitor:
    """The daemon's state, as others see it."""

    pulses: Mapping[str, ArrayHealth]
    state_dir: Path
    published: Mapping[str, int]
    """Messages by kind, since this process began."""
    templates: int = 0
    reload_failed: bool = False
    engine_failures: int = 0
    backfill_failures: int = 0
    _registry: CollectorRegistry = field(default_factory=CollectorRegistry)

    def __post_init__(self) -> None:
        ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def health(self) -> dict[str, Any]:
        arrays = {name: pulse.health().to_message() for name, pulse in self.pulses.items()}
        latencies = [one.latency_s for one in arrays.values() if one.latency_s is not None]
        return {
            "ok": all(one.state == "ok" for one in arrays.values()),
            "latency_s": max(latencies, default=None),
            "arrays": arrays,
        }

    def metrics(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        arrays = [pulse.health() for pulse in self.pulses.values()]
        yield _gauge("info", "The version.", "version", {(__version__,): 1})
        for name, text, values in (
            ("advancing", "Whether data time advances.", [a.state == "ok" for a in arrays]),
            ("latency_seconds", "How far data time is behind.", [a.latency_s for a in arrays]),
            ("source_up", "Whether the source answers.", [_is_up(a.source) for a in arrays]),
        ):
            by_array = {(a.array,): value for a, value in zip(arrays, values, strict=True)}
            yield _gauge(name, text, "array", by_array)
        for name, text, key in (
            ("holes", "Recent times with no data at all.", "count"),
            ("missing_seconds", "The length of those holes.", "missing_s"),
            (
                "sensor_missing_seconds",
                "Recent data missing, over all channels.",
                "sensor_missing_s",
            ),
            ("backfill_pending_seconds", "Time that is to be processed again.", "pending_s"),
        ):
            yield _gauge(name, text, "array", {(a.array,): a.holes[key] for a in arrays if a.holes})
        failures = {(): self.backfill_failures}
        yield _counter("backfill_failures", "Runs of backfill that failed.", "", failures)
        states = {(a.array, id, state): 1 for a in arrays for id, state in a.channels.items()}
        yield _gauge("channel", "1 for each channel's state.", "array channel state", states)
        faults = {(a.array, k): n for a in arrays for k, n in a.source.get("counts", {}).items()}
        yield _counter("source_faults", "Faults in the data, by cause.", "array cause", faults)
        kinds = {(kind,): self.published.get(kind, 0) for kind in KINDS}
        yield _counter("messages", "Results stored and published.", "kind", kinds)
        yield _counter("engine_failures", "Restarts of the engine.", "", {(): self.engine_failures})
        yield _gauge("templates", "Sites in use.", "", {(): self.templates})
        yield _gauge(
            "reload_failed", "Whether the last reload failed.", "", {(): self.reload_failed}
        )
        free = shutil.disk_usage(self.state_dir).free
        yield _gauge("disk_free_bytes", "Room for the store.", "", {(): free})


def _is_up(source: Mapping[str, Any]) -> bool:
    return source.get("state") == "connected"


def _gauge(name: str, text: str, labels: str, values: Mapping[Any, Any]) -> Metric:
    return _filled(GaugeMetricFamily(f"arrayd_{name}", text, labels=labels.split()), values)


def _counter(name: str, text: str, labels: str, values: Mapping[Any, Any]) -> Metric:
    return _filled(CounterMetricFamily(f"arrayd_{name}", text, labels=labels.split()), values)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[Any, Any]) -> Metric:
    for labels, value in values.items():
        if value is not None:
            family.add_metric(labels, float(value))
    return family
