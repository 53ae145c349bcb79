"""Tabulates ak135 with ObsPy's TauP: `python -m docs.generate.ak135` rewrites the shipped table."""

import numpy as np
from obspy.taup import TauPyModel
from obspy.taup.seismic_phase import SeismicPhase

from arrayd.core.geometry import KM_PER_DEG
from arrayd.core.numbers import Doubles
from arrayd.locate.ak135 import TABLE

DEPTHS_KM = np.array(
    [0, 10, 20, 35, 50, 75, *range(100, 400, 50), 410, 450, 500, 550, 600, 660, 700]
)
DISTANCES_DEG = np.concatenate(
    [np.arange(0, 40) / 20, np.arange(8, 120) / 4, np.arange(60, 361) / 2]
)
RAYS = {
    "P": ("p", "P", "Pdiff"),
    "pP": ("pP", "pPdiff"),
    "sP": ("sP", "sPdiff"),
    "PcP": ("PcP",),
    "PP": ("PP",),
    "ScP": ("ScP",),
    "PKiKP": ("PKiKP",),
    "PKPdf": ("PKIKP",),
    "PKPbc": ("PKP",),
    "PKPab": ("PKP",),
    "pPKPdf": ("pPKIKP",),
    "pPKPbc": ("pPKP",),
    "SKPdf": ("SKIKP",),
    "SKPbc": ("SKP",),
    "S": ("s", "S", "Sdiff"),
    "sS": ("sS",),
    "ScS": ("ScS",),
    "SS": ("SS",),
    "SKS": ("SKS",),
}
"""TauP's names of the rays of each phase, of which the earliest counts."""


def curve(model: object, phase: str) -> tuple[Doubles, Doubles]:
    """Times and slownesses at `DISTANCES_DEG`, by cubics between TauP's own rays."""
    times, slownesses = np.full((2, len(DISTANCES_DEG)), np.inf)
    for name in RAYS[phase]:
        rays = SeismicPhase(name, model)
        x, t, p = np.degrees(rays.dist), rays.time, np.radians(rays.ray_param)
        caustic = int(x.argmin()) if len(x) else 0
        first = caustic if phase.endswith("bc") else 0
        for i in range(first, caustic if phase.endswith("ab") else len(x) - 1):
            if not (width := x[i + 1] - x[i]):
                continue
            u = (DISTANCES_DEG - x[i]) / width
            chord = (t[i + 1] - t[i]) / width
            bend = (1 - u) * (p[i] - chord) - u * (p[i + 1] - chord)
            time = t[i] + u * width * (chord + (1 - u) * bend)
            earlier = (u > -1e-6) & (u < 1 + 1e-6) & (time < times)
            times[earlier] = time[earlier]
            slownesses[earlier] = (p[i] + u * (p[i + 1] - p[i]))[earlier] / KM_PER_DEG
    exists = np.isfinite(times)
    return np.where(exists, times, np.nan), np.where(exists, slownesses, np.nan)


def main() -> None:
    earth = TauPyModel("ak135").model
    # A source at the very surface has no depth phases, and they must start from P there.
    models = [earth.depth_correct(max(depth, 0.01)) for depth in DEPTHS_KM]
    table = np.array([[curve(model, phase) for model in models] for phase in RAYS])
    np.savez_compressed(
        TABLE,
        phases=list(RAYS),
        depths_km=DEPTHS_KM.astype(float),
        distances_deg=DISTANCES_DEG,
        times_s=(np.round(table[:, :, 0] * 64) / 64).astype(np.float32),
        slownesses_s_km=table[:, :, 1].astype(np.float16),
    )


if __name__ == "__main__":
    main()
