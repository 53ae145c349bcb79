"""The settings and templates that a store has on record, as the objects that made its results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from arrayd.config.array_calibration import ArrayCalibration
from arrayd.config.inventory import Inventory
from arrayd.config.processing import ArrayProcessing, Processing
from arrayd.config.templates import SiteTemplate
from arrayd.config.velocity import VelocityModel, load_velocity_model
from arrayd.core.errors import ArraydError, Problem
from arrayd.core.geometry import ArrayGeometry
from arrayd.events.sites import ArrayOutline, Sites
from arrayd.locate.corrections import StationCorrections
from arrayd.locate.traveltimes import TravelTimes
from arrayd.store import overview
from arrayd.store.reader import StoreReader

if TYPE_CHECKING:
    from arrayd.engine.engine import Engine

_FILES = ("matched_field", "masters", "station_corrections", "local", "velocity_model")
"""Keys whose files the store knows only by their digests."""


@dataclass(frozen=True)
class StoredSettings:
    """Those last in use. The sites' waveform signatures are not among them."""

    processing: Processing
    templates: dict[str, SiteTemplate]
    times: TravelTimes
    corrections: StationCorrections | None
    arrays: dict[str, tuple[ArrayGeometry, float]]
    """Each array's geometry and sampling rate."""

    @classmethod
    def of(cls, store: StoreReader) -> "StoredSettings":
        digest = store.state("settings")
        stored = store.settings(digest) or {}
        processing = stored.get("processing", {})
        model, nodes = processing.get("velocity_model"), store.state(f"corrections.{digest}")
        arrays = {n: _less_files(a) for n, a in processing.get("arrays", {}).items()}
        try:
            templates = [_template(each) for each in stored.get("templates", ())]
            return cls(
                Processing.model_validate(_less_files(processing) | {"arrays": arrays}),
                {template.site: template for template in templates},
                TravelTimes(VelocityModel(**model) if model else load_velocity_model()),
                nodes and StationCorrections({(a, phase): rows for a, phase, rows in nodes}),
                {
                    name: (overview.geometry_of(name, array), array["rate_hz"])
                    for name, array in store.described_arrays().items()
                },
            )
        except ValidationError as error:
            fault = error.errors()[0]
            cause = f"its settings cannot be read ({fault['loc']}: {fault['msg']})"
            raise ArraydError(Problem(cause, "use the arrayd that wrote it", store.path)) from None

    @cached_property
    def sites(self) -> Sites:
        arrays = {n: ArrayOutline(g.reference, rate, g) for n, (g, rate) in self.arrays.items()}
        return Sites(self.templates, arrays, self.times, self.processing.identification.schedule)

    def engine(
        self, inventories: Mapping[str, Inventory], calibrations: Sequence[ArrayCalibration] = ()
    ) -> "Engine":
        from arrayd.engine.engine import Engine  # here, since a review needs none

        with TemporaryDirectory() as folder:  # settings name their model by its file
            (path := Path(folder, "model.yaml")).write_text(self.times.model.model_dump_json())
            processing = self.processing.model_copy(update={"velocity_model": str(path)})
            return Engine(
                processing, [*self.templates.values()], [*self.arrays], inventories, calibrations
            )

    def of_array(self, name: str) -> ArrayProcessing:
        return self.processing.arrays.get(name, ArrayProcessing())


def _less_files(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if name not in _FILES}


def _template(stored: dict[str, Any]) -> SiteTemplate:
    fields = {"version": 1} | _less_files(stored)
    fields["yield"] = fields.pop("yield_fits", ())
    return SiteTemplate.model_validate(fields)
