"""The panels of an event sheet that are drawn from waveforms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Ellipse
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from arrayd.config.channels import station_of
from arrayd.config.processing import BandSettings, DetectionSettings
from arrayd.core import records
from arrayd.core.blocks import Block
from arrayd.core.records import Band, PhaseEvidence
from arrayd.core.slowness import Slowness
from arrayd.core.time import NS, Time, ns, sample_index, sample_time
from arrayd.detect import measure
from arrayd.detect.recipe import derive_recipe
from arrayd.detect.window import ArrayWindow, Rows, sub_array
from arrayd.plot import parts
from arrayd.plot.formats import utc
from arrayd.plot.style import INK, MUTED

_VESPA_ROWS = 80
MAX_TRACES = 30


@dataclass(frozen=True, slots=True)
class BeamedPhase:
    """A phase's evidence, made ready to draw."""

    evidence: PhaseEvidence
    start: Time
    """Of the f-k window."""
    window_s: float
    band_hz: Band
    rows: Rows
    measured: Slowness

    @classmethod
    def of(cls, evidence: PhaseEvidence, block: Block) -> Self | None:
        """None for a phase that was not measured on a beam."""
        start = evidence.window_time or evidence.time or evidence.expected_time
        band_hz, measured = evidence.band_hz, evidence.slowness
        if start is None or measured is None or not band_hz or band_hz[1] >= block.rate_hz / 2:
            return None
        settings = DetectionSettings(bands=(BandSettings(band_hz=band_hz, beams=()),))
        usual_s = derive_recipe(block.geometry, block.rate_hz, settings).bands[0].window_s
        rows = sub_array(block.geometry, evidence.sensors)
        return cls(evidence, start, evidence.window_s or usual_s, band_hz, rows, measured)

    @property
    def expected(self) -> Slowness | None:
        azimuth = self.evidence.expected_backazimuth_deg
        velocity = self.evidence.expected_velocity_km_s
        if azimuth is None or not velocity:
            return None
        return Slowness.from_direction(azimuth, velocity)

    @property
    def steering(self) -> Slowness:
        """The slowness to steer to: the expected one if the phase failed, else the measured."""
        failed = self.evidence.outcome == "failed"
        return self.expected if failed and self.expected else self.measured


def draw_beam(
    axes: Axes, window: ArrayWindow, phase: BeamedPhase, span: tuple[Time, Time], zero: Time
) -> None:
    seconds, beam = parts.smooth_beam(window, phase.steering, phase.band_hz, span, zero, phase.rows)
    top, colour = parts.peak_of(beam), parts.colour_of(phase.evidence.phase)
    reach_s = next((check.bound for check in phase.evidence.checks if check.name == "onset"), None)
    if phase.evidence.expected_time and reach_s:
        due_s = (phase.evidence.expected_time - zero) / NS
        axes.axvspan(due_s - reach_s, due_s + reach_s, color=colour, alpha=0.17, lw=0)
    start_s = (phase.start - zero) / NS
    bar: dict[str, Any] = {"color": colour, "lw": 3, "solid_capstyle": "butt"}
    axes.plot([start_s, start_s + phase.window_s], [-1.17 * top] * 2, **bar)
    axes.plot(seconds, beam, color=INK, lw=0.45)
    if phase.evidence.time:
        axes.axvline((phase.evidence.time - zero) / NS, color=colour, lw=1.3)
    axes.set(xlim=[(time - zero) / NS for time in span], ylim=(-1.3 * top, 1.3 * top))
    axes.set_axis_off()
    where: dict[str, Any] = {"transform": axes.transAxes, "va": "center"}
    axes.text(
        -0.012,
        0.66,
        phase.evidence.phase,
        color=colour,
        weight="bold",
        size=11,
        ha="right",
        **where,
    )
    band = parts.band_label(phase.band_hz)
    axes.text(-0.012, 0.36, band, color=MUTED, size=8, ha="right", **where)
    size = f"±{parts.rough(top)}\n{window.geometry.units}"
    axes.text(1.008, 0.5, size, color=MUTED, size=8, **where)


def draw_traces(
    axes: Axes, window: ArrayWindow, picks: Sequence[PhaseEvidence], zero: Time
) -> None:
    """Each sensor by itself, for an event that was not measured on beams."""
    timed = [(pick.time, pick) for pick in picks if pick.time]
    band_hz = next((pick.band_hz for pick in picks if pick.band_hz), None)
    block = (
        window.filtered(band_hz) if band_hz and band_hz[1] < window.rate_hz / 2 else window.block
    )
    if times := [time for time, _ in timed]:
        spare = max(max(times) - min(times), ns(100 / block.rate_hz))
        block = block.cut(min(times) - spare // 2, max(times) + spare)
    sensors = block.geometry.sensors[:MAX_TRACES]
    seconds = (block.start - zero) / NS + np.arange(block.data.shape[1]) / block.rate_hz
    for row, trace in enumerate(block.data[: len(sensors)]):
        if np.isfinite(trace).any():
            level = trace - np.nanmedian(trace)
            axes.plot(seconds, row - 0.6 * level / parts.peak_of(level), color=INK, lw=0.5)
    for time, pick in timed:
        names = pick.sensors or pick.notes or "*"  # a local pick notes its sensor
        if not any(sensor.matches(names) for sensor in sensors):  # a horizontal's goes on its row
            names = tuple(station_of(id) for id in pick.notes)
        rows = np.flatnonzero([sensor.matches(names) for sensor in sensors])
        colour = parts.colour_of(pick.phase)
        axes.vlines(np.full(len(rows), (time - zero) / NS), rows - 0.45, rows + 0.45, color=colour)
    axes.set_yticks(range(len(sensors)), [sensor.station for sensor in sensors])
    axes.set(xlim=seconds[[0, -1]], ylim=(len(sensors), -1))


def vespagram(
    window: ArrayWindow,
    backazimuth_deg: float,
    slownesses_s_km: NDArray[np.float64],
    band_hz: Band,
    span: tuple[Time, Time],
    smoothing_s: float,
) -> NDArray[np.float64]:
    """Beam power over the mean sensor's, shape (slownesses, samples)."""
    length = max(3, round(smoothing_s * window.rate_hz))
    weights = np.hanning(length + 2)[1:-1]

    def smoothed(power: NDArray[np.floating]) -> NDArray[np.float64]:
        return np.convolve(power, weights, "same")

    toward = Slowness.from_direction(backazimuth_deg, 1.0)
    early = window.geometry.offsets_km[:, :2] @ (toward.east, toward.north) * window.rate_hz
    reach = math.ceil(np.abs(early).max() * slownesses_s_km.max())
    first, stop = (sample_index(time, window.rate_hz) for time in span)
    data = window.filtered(band_hz).samples(first - reach, stop + reach).data[: len(early)]
    live, squares = np.isfinite(data), np.nan_to_num(data.astype(np.float64)) ** 2
    rows = []
    for s in slownesses_s_km:
        beam = window.beam(Slowness(toward.east * s, toward.north * s), band_hz, *span)
        # The sensors' power is delayed as their samples are, or a large array would exceed 1.
        starts = reach - np.rint(early * s).astype(int)
        total, count = (
            sum(row[i : i + len(beam)] for row, i in zip(v, starts, strict=True))
            for v in (squares, live)
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            rows.append(smoothed(beam.astype(np.float64) ** 2) / smoothed(np.divide(total, count)))
    return np.array(rows)


def draw_vespagram(
    axes: Axes,
    window: ArrayWindow,
    phases: Sequence[BeamedPhase],
    span: tuple[Time, Time],
    zero: Time,
) -> AxesImage:
    first = next((phase for phase in phases if phase.evidence.time), phases[0])
    azimuth_deg = first.steering.backazimuth_deg
    steerings = [phase.steering for phase in phases]
    limit = max(1.35 * max(map(abs, steerings)), 0.9 * parts.shown_s_km(window.geometry, steerings))
    slownesses = (np.arange(_VESPA_ROWS) + 0.5) * limit / _VESPA_ROWS
    power = vespagram(window, azimuth_deg, slownesses, first.band_hz, span, first.window_s)
    left, right = ((time - zero) / NS for time in span)
    image = axes.imshow(power, aspect="auto", extent=(left, right, limit, 0), vmin=0, vmax=1)
    marked: list[Time] = []
    # Picks go first, since two phases may share one arrival.
    for phase in sorted(phases, key=lambda one: one.evidence.time is None):
        apart = all(abs(phase.start - time) > ns(phase.window_s / 2) for time in marked)
        if apart and phase.evidence.outcome != "failed":
            marked.append(phase.start)
            at = ((phase.start - zero) / NS, abs(phase.measured))
            axes.plot(*at, "o", mfc="none", mec="white", ms=5, mew=1.1)
            label: dict[str, Any] = {"color": "white", "weight": "bold", "ha": "right"}
            axes.annotate(phase.evidence.phase, at, (-6, -3), textcoords="offset points", **label)
    usual = (0.3, 0.34, 0.4, 0.5, 1) if limit > 2 else (1, 1.5, 2, 3, 4, 5, 6, 8, 12, 25)
    ticks = [v for v in usual if 1 / v < limit and (limit < 0.5 or v in (*usual[:5], 8))]
    axes.set_yticks([1 / v for v in ticks], [f"{v:g}" for v in ticks])
    axes.set_ylabel(f"Vespagram at {azimuth_deg:.0f}°\nvelocity, km/s")
    axes.spines[:].set_visible(False)
    return image


def draw_fk(axes: Axes, window: ArrayWindow, phase: BeamedPhase) -> None:
    plan, data, shifts_s = window.fk_input(
        phase.start, phase.band_hz, phase.window_s, phase.rows, phase.steering
    )
    limit = parts.shown_s_km(window.geometry, [phase.measured, phase.steering])
    power = plan.power_map(data, parts.square(parts.slowness_axis(limit, plan.step_s_km)), shifts_s)
    parts.slowness_plane(axes, power, limit, (0, 1))
    parts.mark_peak(axes, phase.measured)
    axes.set_xlabel("East, s/km", labelpad=1, size=8)
    if not (centre := phase.expected) or not (bounds := phase.evidence.bounds):
        return
    _outline(axes, centre, bounds)
    # Calibrated bounds are smaller than the peak's mark, so they get a close-up in a far corner.
    reach = 1.3 * max(bounds.major, min(abs(phase.measured - centre), 3 * bounds.major))
    if reach < 0.15 * limit:
        points = parts.square(np.linspace(-reach, reach, 41)) + np.array(
            [centre.east, centre.north]
        )
        corner = [0.64 if side < 0 else 0.02 for side in (centre.east, centre.north)]
        inset = axes.inset_axes((corner[0], corner[1], 0.34, 0.34), xticks=[], yticks=[])
        (west, south), (east, north) = points[0, 0], points[-1, -1]
        close = plan.power_map(data, points, shifts_s)
        inset.imshow(close, origin="lower", extent=(west, east, south, north), vmin=0, vmax=1)
        inset.autoscale(False)
        inset.spines[:].set(visible=True, color="white")
        _outline(inset, centre, bounds)
        parts.mark_peak(inset, phase.measured)
        zoom = f"×{parts.rough(0.34 * limit / reach)}"
        tag = {"fc": "white", "ec": "none", "pad": 1.2}
        inset.text(0.03, 0.04, zoom, size=7, bbox=tag, transform=inset.transAxes)


def _outline(axes: Axes, centre: Slowness, bounds: records.Ellipse) -> None:
    width, height, angle = 2 * bounds.major, 2 * bounds.minor, 90 - bounds.azimuth_deg
    look: dict[str, Any] = {"fill": False, "ec": parts.BOUNDS_COLOUR, "lw": 1.3}
    axes.add_patch(Ellipse((centre.east, centre.north), width, height, angle=angle, **look))


def draw_onset(axes: Axes, window: ArrayWindow, phase: BeamedPhase) -> None:
    """The beam round the onset, above the AIC whose minimum is the pick."""
    near, length_s, rate_hz = phase.start, phase.window_s, window.rate_hz
    span = (near - ns(length_s), near + ns(length_s))
    seconds, beam = parts.smooth_beam(window, phase.steering, phase.band_hz, span, near, phase.rows)
    colour = parts.colour_of(phase.evidence.phase)
    axes.plot(seconds, 1.0 + 0.95 * beam / parts.peak_of(beam), color=INK, lw=0.6)
    measured_in = measure.MeasurementWindow(
        phase.band_hz, length_s, length_s / 2, length_s / 2, phase.rows
    )
    _, onset = measure.aic(window, near, measured_in, phase.steering)
    if onset is not None:
        first = sample_index(near - ns(measured_in.before_s), rate_hz)
        first_s = (sample_time(first, rate_hz) - near) / NS
        at_s = first_s + (np.arange(len(onset.curve)) - 0.5) / rate_hz
        axes.plot(at_s, -1.4 + 1.4 * onset.curve / parts.peak_of(onset.curve), color=colour)
    if phase.evidence.time:
        error_s = phase.evidence.time_error_s or math.nan
        axes.axvspan(-error_s, error_s, color=colour, alpha=0.17, lw=0)
        axes.axvline(0, color=colour, lw=0.9)
    axes.set(xlim=(-length_s, length_s), ylim=(-1.55, 2.0), yticks=[])
    label = "AIC: the beam does not grow here" if onset is None else "AIC"
    axes.text(0, 0.17, label, color=colour, size=8, transform=axes.transAxes)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], symmetric=True))
    axes.set_xlabel(f"s from {utc(near, 2)[11:]}", labelpad=1, size=8)
    axes.spines["left"].set_visible(False)
