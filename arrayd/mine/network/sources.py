"""A located event's source parameters, as medians over the nearest sensors."""

import statistics
from dataclasses import fields
from typing import Any

import numpy as np

from arrayd.core.blocks import Block
from arrayd.core.details import SourceMedians
from arrayd.mine.network.onsets import SensorChannels
from arrayd.mine.network.parameters import NETWORK
from arrayd.mine.network.phases import P, PhaseFit, S
from arrayd.mine.network.sensors import WAVES, Network
from arrayd.mine.source import GroundMotion, Rock, SourceParameters, fit_record, source_parameters

SOURCE_HOPS = 24
"""The most that a spectrum takes after an onset, and of the noise before the first."""
_METRES = {"nm/s": 1e-9, "nm/s2": 1e-9}


class SourceMeter:
    def __init__(self, network: Network, channels: SensorChannels, hop: int) -> None:
        self._network, self._channels, self._span = network, channels, SOURCE_HOPS * hop

    def measure(self, block: Block, fit: PhaseFit) -> tuple[SourceMedians | None, tuple[str, ...]]:
        """From S, unless only P gives spectra that need no flag. It comes with notes."""
        if block.geometry.units not in _METRES:
            return None, ("no source parameters: the inventory gives no gains",)
        flagged = None
        for wave in (S, P):
            each = self._at_sensors(block, fit, wave)
            if len(sound := [source for source in each if not source.flags]) > 1:
                return SourceMedians(phase=WAVES[wave], sensors=len(sound), **_medians(sound)), ()
            if each and not flagged:
                flags = sorted({flag for source in each for flag in source.flags}) or ["one_sensor"]
                flagged = SourceMedians(
                    phase=WAVES[wave], sensors=len(each), flags=tuple(flags), **_medians(each)
                )
        if flagged:
            return flagged, (
                f"the source parameters rest on too little: {', '.join(flagged.flags or ())}",
            )
        return None, ("no source parameters: no spectrum stands clear of the noise",)

    def _at_sensors(self, block: Block, fit: PhaseFit, wave: int) -> list[SourceParameters]:
        network, settings, position_m = (
            self._network,
            self._network.settings,
            fit.hypocentre.position_m,
        )
        rock = Rock(
            settings.density_kg_m3, *network.tables.medium.velocities_km_s(position_m), settings.q
        )
        away_m = np.maximum(network.distances_m(position_m), 1.0).tolist()
        picked = sorted({phase.pick.sensor for phase in fit.of(wave)}, key=away_m.__getitem__)
        each = []
        for sensor in picked[: NETWORK.source_sensors]:
            path = WAVES[wave], away_m[sensor], rock
            record = self._record(block, fit, sensor, wave)
            if record and (found := fit_record(record, *path, settings.band_hz)):
                each.append(
                    source_parameters(
                        found[0], found[1], *path, on_surface=network.on_surface[sensor]
                    )
                )
        return each

    def _record(self, block: Block, fit: PhaseFit, sensor: int, wave: int) -> GroundMotion | None:
        """From the noise before P to the end of the wave, as far as the data go."""
        if not np.isfinite(fit.due[sensor]).all():
            return None
        onsets = [round(index) for index in fit.due[sensor]]
        for phase in fit.phases:
            if phase.pick.sensor == sensor:  # a window that begins early loses nothing
                onsets[phase.wave] = min(onsets[phase.wave], phase.pick.index)
        first, rows = onsets[P] - self._span, [sensor, *self._channels.horizontals[sensor]]
        cut = block.samples(first, onsets[wave] + 2 * self._span // 3)
        samples = cut.data[rows].astype(float) * _METRES[block.geometry.units]
        gaps, at = np.flatnonzero(~np.isfinite(samples).all(axis=0)), onsets[wave] - first
        start, stop = (
            gaps[gaps < at].max(initial=-1) + 1,
            gaps[gaps >= at].min(initial=samples.shape[1]),
        )
        if start > self._span or stop < at + 16:
            return None
        inventory, channels = self._network.inventory, block.geometry.channels
        described = [inventory and inventory.epoch(channels[row].id, cut.start) for row in rows]
        return GroundMotion(
            samples[:, start:stop],
            block.rate_hz,
            int(at - start),
            block.geometry.units.endswith("s2"),
            quiet=int(self._span - start),
            responses=[each.response.at if each and each.response else None for each in described],
            lag=max(1, onsets[S] - onsets[P]),
        )


def _medians(each: list[SourceParameters]) -> dict[str, Any]:
    """A corner counts as measured only if at least half of the sensors resolve it."""
    resolved = [source for source in each if source.corner_in_band]
    in_band = 2 * len(resolved) >= len(each)
    chosen = resolved if in_band else [source for source in each if not source.corner_in_band]
    found: dict[str, Any] = {"corner_in_band": in_band}
    for name in (f.name for f in fields(SourceParameters)):
        if name not in ("corner_in_band", "band_hz", "window_s", "flags", "notes"):
            values = [v for source in chosen if (v := getattr(source, name)) is not None]
            found[name] = statistics.median_low(values) if values else None
    return found
