"""Travel times and slownesses of regional phases, from tables built once for a model."""

import math
from bisect import bisect_right
from functools import lru_cache
from typing import Literal

import numpy as np

from arrayd.config.velocity import SlownessLaw, VelocityModel, WaveLaw
from arrayd.core.numbers import Doubles
from arrayd.locate.rays import Shells

Wave = Literal["P", "S"]

REGIONAL_KM = 2000.0
"""Beyond this the first arrivals turn in the transition zone, and the event is a teleseism."""
_SOUND_KM_S = 0.34
_MANTLE_VP_KM_S = 7.6
_DISTANCES_KM = np.concatenate(
    [[0.0], np.geomspace(0.005, 50.0, 160)[:-1], np.arange(50.0, REGIONAL_KM + 1.0, 2.0)]
)


class Curve:
    """One phase's time against distance. It exists from `min_km` to `max_km`."""

    def __init__(
        self, times_s: Doubles, slowness_s_km: Doubles, min_km: float, max_km: float
    ) -> None:
        self.min_km, self.max_km = min_km, max_km
        self._times_s, self._slowness_s_km = times_s, slowness_s_km
        # Plain lists: a look-up in them takes a tenth of NumPy's time.
        self._km, self._times = _DISTANCES_KM.tolist(), times_s.tolist()
        self._slopes = (np.diff(times_s) / np.diff(_DISTANCES_KM)).tolist()
        self._slowness = slowness_s_km.tolist()

    def holds(self, distance_km: float) -> bool:
        return self.min_km <= distance_km <= self.max_km

    def at(self, distance_km: float) -> tuple[float, float, float]:
        """The time, its slope and the slowness, continued straight outside the phase's range."""
        i = bisect_right(self._km, distance_km, 1, len(self._slopes)) - 1
        slope = self._slopes[i]
        return self._times[i] + slope * (distance_km - self._km[i]), slope, self._slowness[i]

    def over(self, distances_km: Doubles) -> tuple[Doubles, Doubles]:
        """Times and slownesses at many distances. Times are NaN where the phase does not exist."""
        exists = (distances_km >= self.min_km) & (distances_km <= self.max_km)
        times = np.interp(distances_km, _DISTANCES_KM, self._times_s)
        slowness = np.interp(distances_km, _DISTANCES_KM, self._slowness_s_km)
        return np.where(exists, times, np.nan), slowness


class TravelTimes:
    """Pn, Pb, Pg, Sn, Sb, Sg, Lg, Rg and the air wave "I", as far as the model has them.

    "P" and "S" stand for the first of their kind.
    """

    def __init__(self, model: VelocityModel, depth_km: float | None = None) -> None:
        self.model = model
        self.depth_km = model.source_depth_km if depth_km is None else depth_km
        self.curves = _curves(model, self.depth_km)
        self.max_km = self.curves["Pg"].max_km if "Pg" in self.curves else REGIONAL_KM
        self._lags: dict[tuple[str, str], tuple[list[float], list[float]]] = {}

    def time_s(self, phase: str, distance_km: float) -> float | None:
        """None where the phase does not exist, such as Pn inside its critical distance."""
        curve = self._curve(phase, distance_km)
        return curve.at(distance_km)[0] if curve else None

    def slowness_s_km(self, phase: str, distance_km: float) -> float | None:
        curve = self._curve(phase, distance_km)
        return curve.at(distance_km)[2] if curve else None

    def lg_lag_s(self, distance_km: float) -> float:
        """Of Lg behind the first P: how long a wave train lasts, but for its coda."""
        return self.curves["Lg"].at(distance_km)[0] - (self.time_s("P", distance_km) or 0.0)

    def first(self, wave: Wave, distance_km: float) -> str:
        """The earlier of Pn and Pg, or of Sn and Lg. At short range Lg stands for Sg."""
        crust, mantle = ("Pg", "Pn") if wave == "P" else ("Lg", "Sn")
        by_crust, by_mantle = self.time_s(crust, distance_km), self.time_s(mantle, distance_km)
        if by_mantle is not None and (by_crust is None or by_mantle < by_crust):
            return mantle
        return crust

    def distance_km(
        self, s_minus_p_s: float, p_phase: str = "P", s_phase: str = "S"
    ) -> float | None:
        """The distance at which two phases lie so far apart, or None if there is none."""
        if (p_phase, s_phase) not in self._lags:
            self._lags[p_phase, s_phase] = self._lag_table(p_phase, s_phase)
        lags_s, kms = self._lags[p_phase, s_phase]
        if len(kms) < 2 or not lags_s[0] <= s_minus_p_s <= lags_s[-1] or lags_s[0] == lags_s[-1]:
            return None
        i = bisect_right(lags_s, s_minus_p_s, 1, len(kms) - 1) - 1
        share = (s_minus_p_s - lags_s[i]) / max(lags_s[i + 1] - lags_s[i], 1e-12)
        return kms[i] + share * (kms[i + 1] - kms[i])

    def _lag_table(self, p_phase: str, s_phase: str) -> tuple[list[float], list[float]]:
        """The lag between two phases and the distance, where both exist. The lag never falls."""
        kms = _DISTANCES_KM[self.max_km >= _DISTANCES_KM]
        firsts = {"P": ("Pg", "Pn"), "S": ("Lg", "Sn")}
        p_s, s_s = (
            np.fmin.reduce(
                [
                    self.curves[n].over(kms)[0]
                    for n in firsts.get(phase, (phase,))
                    if n in self.curves
                ]
                or [kms * np.nan]
            )
            for phase in (p_phase, s_phase)
        )
        known = np.isfinite(s_s - p_s)
        return np.maximum.accumulate((s_s - p_s)[known]).tolist(), kms[known].tolist()

    def _curve(self, phase: str, distance_km: float) -> Curve | None:
        if phase in ("P", "S"):
            phase = self.first("P" if phase == "P" else "S", distance_km)
        curve = self.curves.get(phase)
        return curve if curve and curve.holds(distance_km) else None


@lru_cache(maxsize=16)
def _curves(model: VelocityModel, depth_km: float) -> dict[str, Curve]:
    curves = _layered(model, depth_km) if model.layers else {}
    slant_km = np.hypot(_DISTANCES_KM, depth_km)

    def guided(group_km_s: float, phase_km_s: float) -> Curve:
        slowness = np.full(len(slant_km), 1.0 / phase_km_s)
        return Curve(slant_km / group_km_s, slowness, 0.0, REGIONAL_KM)

    if model.lg_km_s:
        # Lg is a train of S waves trapped in the crust, which sweep an array faster than it moves.
        curves["Lg"] = guided(model.lg_km_s, 1.12 * model.lg_km_s)
    elif "Sg" in curves:
        curves["Lg"] = curves["Sg"]
    if law := model.slowness_law:
        for phase, wave in (("Pg", law.p), ("Sg", law.s), ("Lg", law.s)):
            curves[phase] = _lawful(law, wave, slant_km, curves.get(phase))
    surface_vs = model.layers[0].vs_km_s if model.layers else 1.0 / curves["Sg"].at(0.0)[1]
    rg_km_s = model.rg_km_s or 0.85 * surface_vs
    curves["Rg"] = guided(rg_km_s, rg_km_s)
    curves["I"] = guided(model.celerity_km_s, _SOUND_KM_S)
    return curves


def _layered(model: VelocityModel, depth_km: float) -> dict[str, Curve]:
    mantle = (row.depth_km for row in model.layers[1:] if row.vp_km_s >= _MANTLE_VP_KM_S)
    moho_km = model.moho_km or next(mantle, math.inf)
    conrad_km = min(model.conrad_km or moho_km, moho_km)
    branches = {"g": (0.0, conrad_km), "b": (conrad_km, moho_km), "n": (moho_km, math.inf)}
    cuts_km = [depth for depth in (depth_km, conrad_km, moho_km) if depth < math.inf]
    curves = {}
    for wave, speed in (("P", "vp_km_s"), ("S", "vs_km_s")):
        shells = Shells([(row.depth_km, getattr(row, speed)) for row in model.layers], cuts_km)
        for branch, (top_km, bottom_km) in branches.items():
            if branch == "g":  # the direct wave of a deeper source goes by this name too
                bottom_km = max(bottom_km, depth_km)
            if found := shells.first_arrivals(depth_km, (top_km, bottom_km), _DISTANCES_KM):
                curves[wave + branch] = Curve(found[1], found[2], found[0], REGIONAL_KM)
    return curves


def _lawful(law: SlownessLaw, wave: WaveLaw, slant_km: Doubles, beyond: Curve | None) -> Curve:
    """The law within its range. Past it, the layers' time, joined over twice that range."""
    end_km = law.max_distance_km
    within_km = np.minimum(slant_km, end_km)
    slowness = wave.slowness_s_km + 2 * wave.gradient_s_km2 * within_km
    times = within_km * (wave.slowness_s_km + wave.gradient_s_km2 * within_km)
    if beyond is None:
        return Curve(times + slowness * (slant_km - within_km), slowness, 0.0, end_km)
    far_times, far_slowness = beyond.over(_DISTANCES_KM)
    step_s = times[-1] - beyond.at(end_km)[0]
    far_times += step_s * np.clip((3 * end_km - slant_km) / (2 * end_km), 0.0, 1.0)
    inside = slant_km <= end_km
    times, slowness = np.where(inside, times, far_times), np.where(inside, slowness, far_slowness)
    return Curve(times, slowness, 0.0, REGIONAL_KM)
