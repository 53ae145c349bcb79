"""What waveforms say of their own instruments, and how that completes an inventory."""

import math
from bisect import bisect_right, insort
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from arrayd.config.channels import role_of
from arrayd.config.css_tables import css_direction
from arrayd.config.epochs import Epoch
from arrayd.config.inventory import Inventory
from arrayd.config.orientation import axis
from arrayd.config.response import Sensitivity, from_obspy_response, sensitivity
from arrayd.config.units import COUNTS
from arrayd.core.geometry import Place
from arrayd.core.time import END_OF_TIME, NS, Time

_NO_GAIN = Sensitivity()
_SAC_UNITS = {6: "m", 7: "m/s", 8: "m/s2"}
"""By `idep`."""
_SAC_SENSITIVITY = {"pressure": 300.0, "motion": 1e4}
"""SAC defines `scale` as a multiplier, but converters from SEED put the counts per unit there.
Beside whole numbers, one that is above this is taken for that."""
_AGREE_DEG = 3.0
_RECENT = 500
"""So many traces of a channel keep their own header, since a late one may come between them."""


@dataclass(frozen=True, slots=True)
class TraceHeader:
    """The instrument of one trace, as far as its format tells."""

    place: Place | None = None
    elevation_m: float | None = None
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    gain: Sensitivity = _NO_GAIN
    is_default: bool = False
    """The gain has units and is 1, which writers also put where they know none."""


@dataclass(slots=True)
class TraceHeaders:
    """The headers met so far, by channel and by the time at which their traces begin."""

    _by_id: dict[str, dict[Time, TraceHeader]] = field(default_factory=dict)
    _kinds: dict[str, set[TraceHeader]] = field(default_factory=dict)
    _starts: dict[str, list[Time]] = field(default_factory=dict)
    _thinned: dict[str, int] = field(default_factory=dict)
    version: int = 0
    """Rises whenever a channel's description may have changed."""

    def add(self, channel_id: str, start: Time, header: TraceHeader) -> None:
        known = self._by_id.setdefault(channel_id, {})
        kinds = self._kinds.setdefault(channel_id, set())
        if start not in known:
            known[start] = header
            insort(self._starts.setdefault(channel_id, []), start)
            self.version += bool(kinds - {header}) or (not kinds and header != TraceHeader())
            kinds.add(header)

    def update(self, other: "TraceHeaders") -> None:
        for channel_id, headers in other._by_id.items():
            for start, header in headers.items():
                self.add(channel_id, start, header)

    def thin(self) -> None:
        """Of old headers keep only the changes, so that years of small files fit in memory."""
        for channel_id, starts in self._starts.items():
            if len(starts) > self._thinned.get(channel_id, 0) + 2 * _RECENT:
                known, old = self._by_id[channel_id], starts[:-_RECENT]
                for time in [b for a, b in pairwise(old) if known[a] == known[b]]:
                    del known[time]
                starts[:] = sorted(known)
                self._thinned[channel_id] = len(starts) - _RECENT

    def at(self, channel_id: str, time: Time) -> TraceHeader | None:
        """The header that holds at a time. None for a format that has none, as miniSEED."""
        if not (starts := self._starts.get(channel_id)):
            return None
        return self._by_id[channel_id][starts[max(bisect_right(starts, time) - 1, 0)]]

    def places(self) -> dict[str, tuple[float, float, float | None]]:
        """Where each channel first stood: latitude, longitude and elevation in m."""
        return {
            id: (header.place.latitude, header.place.longitude, header.elevation_m)
            for id, headers in self._by_id.items()
            for _, header in sorted(headers.items(), reverse=True)
            if header.place
        }

    def completed(
        self, inventory: Inventory, ids: Iterable[str], placed: bool, gains: bool
    ) -> Inventory:
        """The inventory, with the directions and `gains` that it lacks for these channels.

        If it was `placed` from the headers, it follows them when a sensor is moved.
        """
        ours = [id for id in ids if id in self._by_id and inventory.listed_as(id)]
        if not self.version or not ours:
            return inventory
        headers = [header for id in ours for header in self._kinds[id]]
        scaled = gains and any(
            header.gain != _NO_GAIN and not header.is_default for header in headers
        )
        return inventory.amended(
            epoch for id in ours for epoch in self._epochs(inventory, id, scaled, placed)
        )

    def _epochs(self, inventory: Inventory, id: str, scaled: bool, placed: bool) -> Iterator[Epoch]:
        starts: list[Time] = []
        headers: list[TraceHeader] = []
        for time, header in sorted(self._by_id[id].items()):
            if header not in headers[-1:]:
                starts.append(time)
                headers.append(header)
        edges = sorted({*starts[1:], *inventory.epoch_edges(id)})
        # A file that says nothing of the direction has not turned the sensor.
        pointed = (h for h in headers if (h.azimuth_deg, h.dip_deg) != (None, None))
        last = next(pointed, headers[0])
        for start, end in zip([None, *edges], [*edges, None], strict=True):
            at = -END_OF_TIME if start is None else start
            listed = inventory.epoch(id, at)
            assert listed is not None
            header = headers[max(bisect_right(starts, at) - 1, 0)]
            last = last if (header.azimuth_deg, header.dip_deg) == (None, None) else header
            epoch = _pointed(listed.changed(id=id), last)
            if scaled and listed.units == COUNTS and listed.relative is None:
                epoch = epoch.measuring(header.gain)
            if placed and header.place:
                epoch = epoch.changed(place=header.place, elevation_m=header.elevation_m)
            yield epoch.changed(
                start=listed.start if start is None else start,
                end=listed.end if end is None and start is None else end,
            )


def _pointed(epoch: Epoch, header: TraceHeader) -> Epoch:
    """The inventory's direction leads, and the header's fills in."""
    azimuth_deg = header.azimuth_deg if epoch.azimuth_deg is None else epoch.azimuth_deg
    dip_deg = header.dip_deg if epoch.dip_deg is None else epoch.dip_deg
    found = epoch.changed(azimuth_deg=azimuth_deg, dip_deg=dip_deg)
    ours, theirs = axis(azimuth_deg, dip_deg), axis(header.azimuth_deg, header.dip_deg)
    if ours is None or theirs is None or role_of(epoch.id) == "pressure":
        return found
    apart_deg = math.degrees(math.acos(np.clip(ours @ theirs, -1, 1)))
    doubt = f"the waveforms' header points {apart_deg:.0f} degrees from the inventory, which leads"
    return found.doubted(doubt if apart_deg > _AGREE_DEG else "")


def header_of(trace: Any) -> tuple[Time, TraceHeader]:
    """Of an ObsPy trace, with the time from which it holds."""
    stats = trace.stats
    sac, given, gse = (stats.get(name) or {} for name in ("sac", "coordinates", "gse2"))
    latitude = sac.get("stla", given.get("latitude", gse.get("lat")))
    longitude = sac.get("stlo", given.get("longitude", gse.get("lon")))
    elevation_m = sac.get("stel", math.nan)
    if gse.get("elev") is not None:
        elevation_m = 1000 * (gse["elev"] - max(gse.get("edepth") or 0.0, 0.0))
    place = None
    if latitude is not None and longitude is not None and abs(latitude) <= 90 >= abs(longitude) / 4:
        place = Place(float(latitude), float(longitude))
    known = place and abs(elevation_m) < 12_000
    azimuth_deg = float(sac.get("cmpaz", gse.get("hang", -1)))
    if "cmpaz" in sac and -360 <= azimuth_deg < 0:
        azimuth_deg += 360
    incidence_deg = float(sac.get("cmpinc", gse.get("vang", -1)))
    direction = css_direction(azimuth_deg, 0.0 if incidence_deg == -90 else incidence_deg)
    header = TraceHeader(place, float(elevation_m) if known else None, *direction, *_gain(trace))
    return stats.starttime.ns - round(NS / stats.sampling_rate / 2), header


def _gain(trace: Any) -> tuple[Sensitivity, bool]:
    """And whether it is only what a writer puts by default."""
    stats, calib = trace.stats, float(trace.stats.calib)
    calib = calib if math.isfinite(calib) else 0.0
    is_pressure = role_of(trace.id) == "pressure"
    corrected = any("remove_" in s or "simulate" in s for s in stats.get("processing", ()))
    if hasattr(stats.get("response"), "response_stages") and not corrected:
        return from_obspy_response(stats.response), False
    if "sac" in stats and (found := _sac_gain(trace, calib, is_pressure)):
        return found, False
    if not calib or corrected:
        return _NO_GAIN, False
    period_s = stats.get("calper", stats.get("gse2", {}).get("calper"))
    if period_s is None:  # the format does not say what the product is in
        return Sensitivity(calib), False
    units = "Pa" if is_pressure else stats.get("calib_units", "nm")
    return sensitivity(1 / calib, units, 1 / period_s if period_s > 0 else 1.0), calib == 1


def _sac_gain(trace: Any, scale: float, is_pressure: bool) -> Sensitivity | None:
    """None if `scale` is a plain multiplier, to no stated units."""
    units = None if is_pressure else _SAC_UNITS.get(trace.stats.sac.get("idep"))
    is_sensitivity = abs(scale) > _SAC_SENSITIVITY["pressure" if is_pressure else "motion"]
    if not (units or is_sensitivity):
        return None
    samples = np.ma.compressed(np.ma.masked_invalid(trace.data))
    if is_sensitivity and (samples == np.rint(samples)).all():
        return sensitivity(scale, None)
    if units is None:  # the response has been removed, and the old scale left behind
        return _NO_GAIN
    scale = 1.0 if is_sensitivity else scale or 1.0
    # SAC's units are nanometres, but its own `transfer` leaves metres under the same `idep`.
    in_metres = np.abs(samples).max(initial=0) * abs(scale) < 0.1
    return sensitivity(1 / scale, units if in_metres else f"n{units}")
