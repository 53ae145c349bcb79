"""Small made-up results."""

from arrayd.core.records import Detection, Event, Provenance, Signal, SignalCell
from arrayd.core.time import NS, parse_time

T0 = parse_time("2019-01-01T00:00:00Z")
PROVENANCE = Provenance(version="0.1.0", settings="0123456789abcdef")


def detection(second, **changes):
    fields = {
        "id": f"d{second}",
        "array": "ARCES",
        "time": T0 + second * NS,
        "time_error_s": 0.1,
        "backazimuth_deg": 230.0,
        "velocity_km_s": 7.5,
        "slowness_error_s_km": 0.01,
        "rel_power": 0.8,
        "f_statistic": 50.0,
        "fk_quality": 1,
        "snr": 12.0,
        "phase": "Pn",
        "band_hz": (3.0, 5.0),
    }
    return Detection(**fields | changes, provenance=PROVENANCE)


def event(second, **changes):
    fields = {
        "id": f"e{second}",
        "status": "identified",
        "site": "kiruna",
        "origin_time": T0 + second * NS,
        "latitude": 67.8,
        "longitude": 20.2,
        "phases": (),
    }
    return Event(**fields | changes, provenance=PROVENANCE)


def signal(id, second, backazimuth_deg, detection_id="d"):
    """A minute long, from so many seconds after 1970."""
    wave = {"time": second * NS, "backazimuth_deg": backazimuth_deg, "velocity_km_s": 0.34}
    wave |= {"band_hz": (1, 2), "rel_power": 0.8}
    return Signal(
        id=id,
        array="A",
        end_time=(second + 60) * NS,
        backazimuth_error_deg=1.0,
        backazimuth_trend_deg_min=None,
        velocity_trend_km_s_min=None,
        amplitude=1.0,
        amplitude_units="Pa",
        peak_time=(second + 10) * NS,
        f_statistic=20.0,
        goes_on=False,
        detection_id=detection_id,
        cells=(SignalCell(duration_s=60.0, **wave),),
        **wave,
    )
