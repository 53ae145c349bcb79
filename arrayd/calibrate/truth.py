"""Ground truth as records: confirmed events and their measured arrivals."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from arrayd.config.templates import SiteTemplate
from arrayd.config.velocity import load_velocity_model
from arrayd.core.geometry import Place
from arrayd.core.phases import wave_of
from arrayd.core.records import Band
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time
from arrayd.identify.expected import band_text
from arrayd.locate.traveltimes import TravelTimes


@dataclass(frozen=True, slots=True)
class Setting:
    """How a slowness was measured. Its bounds and its correction hold for this alone."""

    band_hz: Band
    window_s: float | None = None
    sensors: tuple[str, ...] | None = None

    def __str__(self) -> str:
        sensors = f" on {' '.join(self.sensors)}" if self.sensors else ""
        return f"{band_text(self.band_hz)}{sensors}"


@dataclass(frozen=True, slots=True)
class FkReading:
    """One f-k measurement of an arrival."""

    setting: Setting
    slowness: Slowness
    snr: float | None = None
    error_s_km: float = 0.0


@dataclass(frozen=True, slots=True)
class KnownArrival:
    phase: str
    time: Time
    readings: tuple[FkReading, ...] = ()
    picked: bool = True
    """False where `time` is only that of a window, since no onset could be picked."""
    narrow: tuple[tuple[float, Slowness], ...] = ()
    """The multitaper slowness by frequency in Hz, where waveforms were measured."""


@dataclass(frozen=True, slots=True)
class EventSource:
    """The file that lists an event."""

    name: str
    credit: str = ""

    @property
    def label(self) -> str:
        return f"{self.name} ({self.credit})" if self.credit else self.name


@dataclass(frozen=True, slots=True, kw_only=True)
class ConfirmedEvent:
    site: str
    """Empty for an event at no site."""
    place: Place
    """The catalogue's, or that of its site if the site is the better known."""
    origin_time: Time
    timed: bool
    """Whether the origin time was given. If not, it is the first arrival's less the model's."""
    listing: EventSource
    arrivals: tuple[KnownArrival, ...] = ()
    ml: float | None = None
    id: str = ""
    magnitude: float | None = None
    """On whatever scale the catalogue prefers."""
    heard: Slowness | None = None
    """Of its first P as it was detected, before any setting is tried."""

    @property
    def first_p(self) -> KnownArrival | None:
        """The earliest P whose slowness was measured."""
        return next((a for a in self.arrivals if a.readings and wave_of(a.phase) == "P"), None)

    def picked(self, wave: str) -> list[KnownArrival]:
        """Its arrivals of the wave P or S that have an onset."""
        return [a for a in self.arrivals if a.picked and wave_of(a.phase) == wave]

    def arrival(self, phase: str) -> KnownArrival | None:
        return next((arrival for arrival in self.arrivals if arrival.phase == phase), None)


@dataclass(frozen=True, slots=True)
class LeftOut:
    """An event or an arrival that the calibration did not use."""

    site: str
    time: Time
    phase: str | None
    reason: str


@dataclass(frozen=True)
class ArrayModel:
    """The array that is being calibrated, and the model that it is compared with."""

    array: str
    place: Place
    times: TravelTimes
    model: str

    @classmethod
    def of(cls, array: str, place: Place, model: str = "barey") -> Self:
        """`model` is a shipped model's name, or a file."""
        return cls(array, place, TravelTimes(load_velocity_model(model)), Path(model).stem)

    def distance_km(self, site: SiteTemplate) -> float:
        return self.place.path_to(site.place)[0]

    def first(self, site: SiteTemplate) -> str:
        return self.times.first("P", self.distance_km(site))

    def nearest_s(self, site: SiteTemplate, travel_s: float) -> str:
        """The S phase that best fits a travel time."""
        first = self.times.first("S", self.distance_km(site))
        return min(first, "Lg", key=lambda phase: abs(self.time_s(site, phase) - travel_s))

    def time_s(self, site: SiteTemplate, phase: str) -> float:
        """The model's travel time, continued beyond the range in which the phase exists."""
        return self._model(site.place, phase)[0]

    def slowness(self, site: SiteTemplate, phase: str) -> Slowness:
        return self.slowness_at(site.place, phase)

    def slowness_at(self, source: Place, phase: str) -> Slowness:
        backazimuth_deg = self.place.path_to(source)[1]
        return Slowness.from_direction(backazimuth_deg, 1.0 / self._model(source, phase)[2])

    def _model(self, source: Place, phase: str) -> tuple[float, float, float]:
        distance_km = self.place.path_to(source)[0]
        phase = self.times.first("P", distance_km) if phase == "P" else phase
        crustal = "Pg" if phase.startswith("P") else "Lg"
        return (self.times.curves.get(phase) or self.times.curves[crustal]).at(distance_km)
