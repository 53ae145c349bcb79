"""Made-up events that are hard on a bulletin, and a way to review them."""

from dataclasses import replace

from arrayd.core.details import ArrayMagnitude, BodyWaveAmplitude, Details
from arrayd.core.records import DistantSource, Ellipse, Event, PhaseEvidence
from arrayd.core.time import ns, parse_time
from arrayd.events.review import Decision, decide
from arrayd.store.writer import Store

MIDNIGHT = parse_time("2020-12-31T23:59:59.997Z")
NAME = 'Расвумчорр, Åäöø <&> "7"\nSTOP\x07'


def array(latitude, longitude, *ids):
    place = {"latitude": latitude, "longitude": longitude}
    return {"units": "nm/s", **place, "sensors": [{"id": id, **place} for id in ids]}


STATE = {
    "arrays": {
        "ARCES": array(69.535, 25.506, "NO.ARA0..BHZ"),
        "Апатиты": array(67.606, 32.992, "KO.APA0..SHZ"),
    },
    "settings": "d",
    "settings.d": {"templates": [{"site": "kh3", "latitude": 67.631, "longitude": 33.835}]},
}


def phase(name, origin, after_s, array="ARCES", **more):
    usual = {"backazimuth_deg": 122.0, "velocity_km_s": 7.5, "slowness_error_s_km": 0.004}
    usual |= {"snr": 12.0, "amplitude": 250.0, "period_s": 0.25, "residual_s": 0.2}
    return PhaseEvidence(
        array=array, phase=name, outcome="picked", time=origin + ns(after_s), **usual | more
    )


def hours(count):
    return MIDNIGHT + ns(3600 * count)


BLAST = Event(
    id="blast",
    status="identified",
    site="kh3",
    site_name=NAME,
    event_type="mining explosion",
    origin_time=MIDNIGHT,
    latitude=67.64,
    longitude=33.81,
    origin_time_error_s=0.4,
    ellipse_km=Ellipse(12.0, 4.0, 30.0),
    ml=2.31,
    mc=2.5,
    phases=(
        phase("Pg", MIDNIGHT, 5.8, "Апатиты", snr=123456.0, amplitude=4e12),
        phase("Pn", MIDNIGHT, 56.2),
        PhaseEvidence(array="ARCES", phase="Sn", outcome="fits"),
        phase("Lg", MIDNIGHT, 112.0, velocity_km_s=4.0),
        phase("I", MIDNIGHT, 124.0, "Апатиты", velocity_km_s=0.33, residual_s=-123.45),
        PhaseEvidence(array="FINES", phase="Pn", outcome="no_data"),
    ),
    details=Details(
        magnitudes=(
            ArrayMagnitude(
                array="ARCES", distance_km=400, ml=2.31, amplitude_nm=18.0, mc=2.5, duration_s=90.0
            ),
        )
    ),
)
UNLOCATED = {"latitude": None, "longitude": None, "ellipse_km": None, "details": Details()}
UNLOCATED |= {"ml": None, "mc": None}
NO_SITE = {"status": "unknown", "site": None, "site_name": None, "event_type": None}
EVENTS = [
    BLAST,
    replace(
        BLAST,
        id="likely",
        status="likely",
        origin_time=hours(1),
        phases=(phase("Pn", hours(1), 56, residual_s=None),),
        **UNLOCATED,
    ),
    replace(
        BLAST,
        id="tele",
        teleseism=True,
        origin_time=hours(2),
        phases=(phase("P", hours(2), 0, velocity_km_s=20.0, residual_s=None),),
        **UNLOCATED | NO_SITE,
    ),
    replace(
        BLAST,
        id="south",
        origin_time=hours(3),
        latitude=-78.15,
        longitude=-179.99,
        ellipse_km=Ellipse(1234.5, 0.02, 179.9),
        ml=-1.25,
        phases=(phase("Pg", hours(3), 1, "=new array"), phase("Sx", hours(3), 3, residual_s=None)),
        **NO_SITE,
    ),
]
PICKS = [4, 1, 1, 2]
TELESEISM = replace(
    EVENTS[2],
    id="far",
    origin_time=hours(0) + ns(300),
    phases=tuple(
        phase(name, hours(0), after_s, velocity_km_s=20.0, residual_s=None)
        for name, after_s in (("P", 300), ("Px", 305), ("pP", 330))
    ),
    mb=5.4,
    details=Details(
        body_waves=(BodyWaveAmplitude(array="ARCES", amplitude_nm=40.0, period_s=0.9, mb=5.4),)
    ),
    distant_source=DistantSource(
        latitude=41.3,
        longitude=129.1,
        ellipse_km=Ellipse(1500.0, 400.0, 140.0),
        origin_time=hours(0) - ns(270.25),
        origin_time_error_s=45.0,
        depth_km=120.0,
        depth_error_km=15.0,
        array="ARCES",
        distance_deg=56.0,
        distance_range_deg=(45.0, 68.0),
    ),
)


def review(state, event_id, decision, **more):
    asked = Decision(decision=decision, **more)
    with Store(state) as store:
        store.amend(lambda past: [decide(past(event_id), asked, {}, MIDNIGHT)])


def filled(state, events=EVENTS):
    with Store(state) as store:
        store.commit([replace(BLAST, ml=9.0)], STATE)
        store.commit(events)
    return state
