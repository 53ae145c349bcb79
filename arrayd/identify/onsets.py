"""Onsets on an array's beams. Sites that ask about the same beam share the answer."""

import math
from collections.abc import Iterator

from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns, sample_time
from arrayd.detect.measure import Measurement, Probe, describe, measure
from arrayd.detect.window import ArrayWindow, Rows, rows_of
from arrayd.dsp.trigger import swellings
from arrayd.identify.bounds import ExpectedBand

LEAST_SWELLING = 1.4
"""A beam that grows by less than this has no onset worth picking."""


class Onsets:
    """Finds where a beam swells, and measures the arrival there, whether or not it was detected.

    A picker that is simply set on a template's window always returns something, be it the flank
    of an arrival outside. Here an onset stands where it stands, and the window only selects.
    """

    def __init__(self, window: ArrayWindow) -> None:
        self.window = window
        self._end = window.block.end
        self._rows: dict[tuple[str, ...] | None, Rows] = {None: None}
        self._swellings: dict[tuple[object, ...], tuple[Time, list[tuple[Time, float]]]] = {}
        self._measured: dict[tuple[object, ...], list[tuple[Time, Measurement | None]]] = {}

    def between(
        self,
        start: Time,
        end: Time,
        band: ExpectedBand,
        window_s: float,
        least: float = LEAST_SWELLING,
    ) -> Iterator[Measurement]:
        """The picked arrivals where the band's beam swells by `least`, clearest first.

        A pick may lie up to a window outside the span.
        """
        slack = ns(window_s / 2)
        probe = Probe(band.band_hz, window_s, window_s / 2, window_s / 2, self._rows_of(band))
        for time, swelling in self._scan(band.slowness, probe, end + slack):
            if swelling >= least and start - slack <= time <= end + slack:
                found = self._measure(time, probe, band.slowness, picked=True)
                if found and found.time_error_s is not None:
                    yield found

    def at(self, time: Time, band: ExpectedBand, window_s: float) -> Measurement | None:
        """What the window at `time` holds, with no pick."""
        probe = Probe(band.band_hz, window_s, 0.0, 0.0, self._rows_of(band))
        return self._measure(time, probe, band.slowness, picked=False)

    def _rows_of(self, band: ExpectedBand) -> Rows:
        if band.sensors not in self._rows:
            self._rows[band.sensors] = rows_of(self.window.geometry, band.sensors)
        return self._rows[band.sensors]

    def _scan(self, slowness: Slowness, probe: Probe, until: Time) -> list[tuple[Time, float]]:
        """The swellings, largest first. A beam is formed to its end only once that is asked for."""
        window, block, rate = self.window, self.window.block, self.window.rate_hz
        # Beams this close are all but the same, so neighbouring sites get one between them.
        step = 1 / (3 * probe.band_hz[1] * max(window.geometry.aperture_km, 0.1))
        east, north = round(slowness.east / step), round(slowness.north / step)
        key = (east, north, probe)
        known = self._swellings.get(key)
        if known is None or known[0] < until:
            until = self._end if known else until + ns(probe.window_s)
            end = min(until + ns(2 * probe.window_s), self._end)
            aim = Slowness(east * step, north * step)
            trace = window.rough_beam(aim, probe.band_hz, max(end, block.start), probe.rows)
            before, after = (
                math.ceil(probe.noise_s * rate),
                math.ceil(probe.window_s * rate * 2 / 3),
            )
            at, ratios = swellings(trace, before, after, LEAST_SWELLING)
            found = sorted(zip(ratios.tolist(), at.tolist(), strict=True), reverse=True)
            times = [(sample_time(block.first + i, rate), ratio) for ratio, i in found]
            known = self._swellings[key] = (until, times)
        return known[1]

    def _measure(
        self, time: Time, probe: Probe, steer: Slowness, picked: bool
    ) -> Measurement | None:
        known = self._measured.setdefault((probe, round(abs(steer) * 10)), [])
        for near, found in known:
            if abs(near - time) <= ns(probe.window_s / 4):
                return found
        if picked:
            found = measure(self.window, time, probe, steer)
        else:
            peak = self.window.fk(time, probe.band_hz, probe.window_s, probe.rows, steer)
            found = describe(self.window, time, None, probe, peak) if peak else None
        known.append((time, found))
        return found
