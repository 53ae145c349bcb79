"""What an array can and cannot resolve with no calibration, in words."""

from collections.abc import Iterator

from arrayd.associate.parameters import ASSOCIATION, reach_share
from arrayd.core.geometry import ArrayGeometry
from arrayd.core.phases import backazimuth_error_deg
from arrayd.detect.accuracy import bias_s_km, is_incoherent, surface_velocity_km_s

_PN_S_KM, _AT_KM = 1 / 8.0, 200.0
_PG_S_KM, _DISTANT_S_KM = 1 / 6.2, 0.06
"""The second is that of a P from 60 degrees."""


def abilities(geometry: ArrayGeometry) -> Iterator[str]:
    """Of a seismic array that forms beams. Nothing for any other."""
    if geometry.kind != "seismic" or len(geometry.sensors) < 3:
        return
    bias = bias_s_km(geometry)
    degrees = backazimuth_error_deg(_PN_S_KM, bias)
    across_km = _AT_KM * bias / _PN_S_KM
    yield (
        f"Until it is calibrated, the direction of a Pn is good to about {degrees:.0f}° at one"
        f" sigma, which is {across_km:.0f} km at {_AT_KM:.0f} km."
    )
    for what, apart_s_km in (
        ("a regional P from a teleseism's", _PN_S_KM - _DISTANT_S_KM),
        ("Pn from Pg", _PG_S_KM - _PN_S_KM),
    ):
        yield f"Slowness alone {'can' if apart_s_km > 2 * bias else 'cannot'} tell {what}."
    if is_incoherent(geometry):
        yield "It is too wide or sparse for regional waves, so their envelopes are stacked."
    if surface_velocity_km_s(None, geometry, ()):
        yield "Its relief matters, so elevations are corrected for, and must be right."
    reach_km = ASSOCIATION.reach_km * reach_share(geometry)
    yield f"By default it locates out to {reach_km:,.0f} km, from S - P. It cannot resolve depth."
