"""A day's detections by azimuth and velocity."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from arrayd.core.records import Detection
from arrayd.core.time import NS, Time, iso
from arrayd.plot import parts
from arrayd.plot.style import GRID, MUTED, PHASE_COLOURS, new_figure, styled

_FASTEST_KM_S = 40.0
_VELOCITY_TICKS = (0.3, 0.5, 1, 2, 3, 4.5, 6, 8, 12, 20, 40)
_MAX_VECTOR_DOTS = 3000


@styled()
def day_figure(
    detections: Sequence[Detection], day: Time, name: str, directions_deg: Mapping[str, float]
) -> Figure:
    """`directions_deg` names the backazimuths of known sources."""
    figure = new_figure(12.0, 5.8)
    grid = figure.add_gridspec(2, 2, width_ratios=[1.35, 1])
    by_azimuth = figure.add_subplot(grid[0, 0])
    by_velocity = figure.add_subplot(grid[1, 0], sharex=by_azimuth)
    plane: Any = figure.add_subplot(grid[:, 1], projection="polar")
    directed = [d for d in detections if d.backazimuth_deg is not None]
    hours = np.array([(d.time - day) / NS / 3600 for d in directed])
    azimuths = np.array([d.backazimuth_deg for d in directed])
    velocities = np.minimum([d.velocity_km_s or np.inf for d in directed], _FASTEST_KM_S)
    sizes = 14 + 24 * np.log10(np.clip([d.snr or 1 for d in directed], 1, 100)) ** 2
    phases = np.array([d.phase for d in directed])
    look = {"alpha": 0.75, "linewidths": 0, "rasterized": len(directed) > _MAX_VECTOR_DOTS}
    for phase in sorted(set(phases), key=lambda p: -np.median(velocities[phases == p])):
        of = phases == phase
        dots: dict[str, Any] = look | {"s": sizes[of], "c": PHASE_COLOURS.get(phase, MUTED)}
        by_azimuth.scatter(hours[of], azimuths[of], clip_on=False, **dots)
        by_velocity.scatter(hours[of], velocities[of], clip_on=False, **dots)
        plane.scatter(np.radians(azimuths[of]), 1 / velocities[of], **dots)
        plane.scatter([], [], s=30, c=dots["c"], label=f"{phase} ({of.sum()})")

    slowest = min(2.5, 0.9 * velocities.min(initial=np.inf))
    by_azimuth.set(ylim=(0, 360), yticks=range(0, 361, 90), ylabel="Backazimuth, °")
    by_azimuth.tick_params(labelbottom=False)
    by_velocity.set(yscale="log", ylabel="Apparent velocity, km/s", xlabel="Time, UTC")
    by_velocity.set_yticks(_VELOCITY_TICKS, [*map(str, _VELOCITY_TICKS[:-1]), "≥40"])
    by_velocity.set_ylim(slowest, _FASTEST_KM_S)
    _hours(by_velocity, hours)
    by_velocity.minorticks_off()
    by_azimuth.grid()
    by_velocity.grid()
    _compass(plane, 1 / slowest, directions_deg)
    if directed:
        legend = {"ncols": 7, "columnspacing": 0.8, "handletextpad": 0.0}
        figure.legend(loc="outside lower right", title="Larger dots have a higher SNR", **legend)
    count = f"{len(detections):,} detection{'s' * (len(detections) != 1)}"
    figure.suptitle(f"{name}: {count} on {iso(day)[:10]}", x=0.01, ha="left")
    return figure


def _hours(axes: Axes, hours: NDArray[np.float64]) -> None:
    """The whole day, unless the detections fill only a few hours of it, as in a short replay."""
    first, last = (int(hours.min()), int(hours.max()) + 1) if len(hours) else (0, 24)
    if last - first > 8:
        first, last = 0, 24
    step = {1: 1 / 6, 2: 1 / 4, 3: 1 / 2, 4: 1 / 2, 24: 3}.get(last - first, 1)
    ticks = np.arange(first, last + step / 2, step)
    axes.set_xticks(ticks, ["{:02}:{:02}".format(*divmod(round(60 * t), 60)) for t in ticks])
    axes.set_xlim(first, last)


def _compass(plane: Any, limit_s_km: float, directions_deg: Mapping[str, float]) -> None:
    """The radius is slowness, labelled as velocity."""
    plane.set_theta_zero_location("N")
    plane.set_theta_direction(-1)
    plane.set_thetagrids(range(0, 360, 90), "NESW")
    velocities = parts.ring_velocities(limit_s_km)
    plane.set_rgrids([1 / v for v in velocities], [f"{v:g} km/s" for v in velocities], angle=345)
    plane.set_ylim(0, limit_s_km)
    plane.spines["polar"].set_color(GRID)
    labels: dict[float, list[str]] = {}
    for name, azimuth_deg in sorted(directions_deg.items(), key=lambda item: item[1]):
        plane.plot(np.radians([azimuth_deg] * 2), [0, limit_s_km], color=MUTED, lw=0.5, ls=":")
        near = next((known for known in labels if azimuth_deg - known < 4.0), azimuth_deg)
        labels.setdefault(near, []).append(parts.shortened(name, 16))
    for azimuth_deg, names in labels.items():
        west = azimuth_deg > 180
        plane.text(
            np.radians(azimuth_deg),
            0.98 * limit_s_km,
            parts.shortened(", ".join(names), 26),
            rotation=(270 if west else 90) - azimuth_deg,
            rotation_mode="anchor",
            ha="left" if west else "right",
            va="center",
            size=7.5,
            color=MUTED,
            path_effects=parts.HALO,
        )
