"""A state folder as a bulletin, so that a command takes either."""

from os import PathLike
from pathlib import Path

from arrayd.core.phases import has_direction
from arrayd.core.records import Event, PhaseEvidence
from arrayd.formats.bulletins import Bulletin, ListedArrival, ListedEvent, css, read_bulletin
from arrayd.formats.bulletins.records import by_scale, in_order
from arrayd.store import database
from arrayd.store.reader import StoreReader

STORE = "store"


def read_catalogue(path: str | PathLike[str], confirmed: bool = False) -> Bulletin:
    """The standing events of a state folder, or those of a bulletin in any format.

    With `confirmed`, a state folder gives only those that an analyst has decided on.
    """
    path = Path(path)
    if not is_store(path):
        return read_bulletin(path)
    with StoreReader(state_dir_of(path)) as store:
        events = (event for event in store.events() if event.decision or not confirmed)
        return Bulletin.of(path, STORE, map(listed_event, events))


def is_store(path: Path) -> bool:
    """Any folder is taken for one, unless it holds CSS tables and no database."""
    if path.is_dir():
        return (path / database.FILE_NAME).exists() or css.prefix_of(path) is None
    return path.name == database.FILE_NAME


def state_dir_of(path: Path) -> Path:
    """Of a store that is given by its folder or by its database."""
    return path if path.is_dir() else path.parent


def listed_event(event: Event) -> ListedEvent:
    source, hypocentre = event.details.source, event.details.hypocentre
    picked = (p for p in event.phases if p.outcome == "picked" and p.time is not None)
    return ListedEvent(
        id=event.id,
        origin_time=event.origin_time,
        place=event.place,
        depth_km=event.depth_km if event.place else None,
        event_type=event.event_type,
        site=event.site,
        arrivals=in_order(map(_arrival, picked)),
        magnitudes=by_scale(
            [("ml", event.ml), ("mc", event.mc), ("mw", source.mw if source else None)]
        ),
        teleseism=event.teleseism,
        energy_j=source.energy_j if source else None,
        z_m=hypocentre.z_m if hypocentre else None,
    )


def _arrival(phase: PhaseEvidence) -> ListedArrival:
    slowness = phase.slowness
    if slowness is None or not has_direction(slowness, phase.slowness_error_s_km or 0.0):
        slowness = None
    return ListedArrival(
        station=phase.array,
        phase=phase.phase,
        time=phase.time,
        backazimuth_deg=None if slowness is None else phase.backazimuth_deg,
        slowness_s_km=None if slowness is None else abs(slowness),
        time_error_s=phase.time_error_s,
        slowness_error_s_km=None if slowness is None else phase.slowness_error_s_km,
        snr=phase.snr,
        band_hz=phase.band_hz,
        correction=phase.correction,
        ambiguity_s=phase.ambiguity_s,
    )
