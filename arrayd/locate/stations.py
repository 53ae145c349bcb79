"""The place that a name in a table of arrivals stands for."""

import logging
from collections import Counter
from collections.abc import Sequence

from arrayd.config.channels import station_of
from arrayd.config.inventory import Inventory
from arrayd.core.errors import some_of
from arrayd.core.geometry import Place, centroid

log = logging.getLogger(__name__)

_ARRAY_RADIUS_KM = 60.0
_USUAL_APERTURE_KM = 2.0


class Stations:
    """Finds what a name stands for: a sensor, a station, or the middle of an array."""

    def __init__(self, inventories: Sequence[Inventory]) -> None:
        self._entries = [(each, id) for each in inventories for id in each.ids]
        self._arrays: dict[str, Place | None] = {}

    def __str__(self) -> str:
        return some_of((station_of(id) for _, id in self._entries), most=6)

    def place_of(self, name: str, time: int | None) -> Place | None:
        wanted = name.upper()
        exact = [entry for entry in self._entries if entry[1].upper() == wanted]
        entries = exact or [
            e for e in self._entries if station_of(e[1].upper()) == station_of(wanted)
        ]
        if places := {epoch.place for each, id in entries if (epoch := each.epoch(id, time))}:
            return places.pop() if len(places) == 1 else centroid(places)
        if name not in self._arrays:
            self._arrays[name] = self._array(name)
        return self._arrays[name]

    def among(self, names: set[str]) -> set[str]:
        """Which of a bulletin's stations are ours. Most are not, so a likeness is not enough.

        An array counts if its file has its name, or if no other name starts as its codes do.
        """
        codes = {station_of(id).upper() for _, id in self._entries}
        stems = {each.path.stem.upper() for each, _ in self._entries if each.path}
        starts = Counter(name[:2].upper() for name in names)
        alone = {code[:2] for code in codes if starts[code[:2]] == 1}
        return {
            name
            for name in names
            if len(names) == 1 or name.upper() in codes | stems or name[:2].upper() in alone
        }

    def aperture_km(self, place: Place) -> float:
        """Of the array round a place. A station that is listed alone may be any small array."""
        places = {epoch.place for each, id in self._entries if (epoch := each.epoch(id))}
        near = [p for p in places if place.path_to(p)[0] < _ARRAY_RADIUS_KM]
        if len(near) < 3:
            return _USUAL_APERTURE_KM
        middle = centroid(near)
        return 2 * max(middle.path_to(each)[0] for each in near)

    def _array(self, name: str) -> Place | None:
        """An inventory does not name its arrays, but its file or its stations' codes often do."""
        sensors = {
            (station_of(id).upper(), epoch.place): each.path.stem.upper() if each.path else ""
            for each, id in self._entries
            if (epoch := each.epoch(id))
        }
        wanted = name.upper()
        # ARX1 is a sensor that is missing from the list, not a name for the array.
        if wanted[-1:].isdigit() and any(len(code) == len(wanted) for code, _ in sensors):
            return None
        for members in (
            [sensor for sensor, stem in sensors.items() if stem == wanted],
            [sensor for sensor in sensors if sensor[0][:2] == wanted[:2]],
            list(sensors) if not any(self._arrays.values()) else [],
        ):
            places = {place for _, place in members}
            if len(places) < (3 if name else 1):
                continue
            middle = centroid(places)
            if all(middle.path_to(place)[0] < _ARRAY_RADIUS_KM for place in places):
                if middle in self._arrays.values():
                    return None
                if name:
                    codes = sorted(code for code, _ in members)
                    log.warning("%s is taken as the middle of %s to %s", name, codes[0], codes[-1])
                return middle
        return None
