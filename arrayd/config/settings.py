"""The config file: the processing settings, and the sources, store and sockets around them."""

from os import PathLike
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    ValidationInfo,
    field_validator,
)

from arrayd.config import velocity
from arrayd.config.bulletin import BulletinSettings
from arrayd.config.endpoints import Address, Endpoint
from arrayd.config.model import Model
from arrayd.config.processing import ArrayProcessing, Processing
from arrayd.core.time import Time
from arrayd.formats.documents import Name, RelativePath, beside_the_file, load_model
from arrayd.formats.times import parse_user_time


def check_url(text: str) -> str:
    """`text`, if it is the URL of a live source. Raises ValueError."""
    remedy = "write seedlink://HOST:PORT, the URL of an FDSN service, or a folder"
    try:
        parts = urlsplit(text)
        sound = parts.scheme in ("seedlink", "http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        sound = False
    if not sound:
        raise ValueError(f"{text!r} is not a source; {remedy}")
    return text


def _source(text: str, info: ValidationInfo) -> str:
    if "://" not in text:
        if ":" in text and text.rpartition(":")[2].isdecimal():
            raise ValueError(f"{text!r} is not a URL; write seedlink://{text}")
        return str(beside_the_file(text, info))
    return check_url(text)


def _time(value: Any) -> Time:
    return parse_user_time(str(value))


class ArrayConfig(ArrayProcessing):
    """One array: its sensors, where its data come from, and how they are processed."""

    inventory: RelativePath | None = None
    """StationXML, CSS site, or a table of coordinates. A replay of SAC needs none."""
    channels: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """Globs of NET.STA.LOC.CHA. By default, the inventory's largest set of one kind."""
    source: Annotated[str, Field(min_length=1), AfterValidator(_source)] | None = None
    """For `run`: seedlink://HOST:PORT, a folder to watch, or an FDSN dataselect URL."""
    archive: Annotated[str, Field(min_length=1), AfterValidator(_source)] | None = None
    """A second source, such as an SDS root or an FDSN service, asked first for past data."""


class IngestSettings(Model):
    """Settings of the live sources. An archive needs none."""

    max_lag_s: Annotated[float, Field(ge=0, le=3600)] = 30.0
    """How long, in data time and beyond the length of a record, to wait for a lagging channel."""
    timeout_s: Annotated[float, Field(gt=0, le=3600)] = 15.0
    """How long a server may leave a request unanswered before the connection is made anew."""
    max_retry_s: Annotated[float, Field(gt=0, le=3600)] = 5.0
    """The longest pause between attempts to reach a source."""
    poll_s: Annotated[float, Field(gt=0, le=3600)] = 1.0
    """How often a watched directory is looked at."""


class BackfillSettings(Model):
    """The recent continuous data, from which a time is processed again when data come late."""

    keep_mb: NonNegativeFloat = 2000.0
    """The disk space for the continuous data of all arrays. Zero keeps none, and backfills none."""
    days: Annotated[float, Field(ge=0, le=366)] = 7.0
    """How far back holes are asked for, and counted in health. Zero asks for none."""
    retry_s: Annotated[float, Field(ge=0.1, le=86_400)] = 10.0
    """The pause before a hole is asked for a second time. It doubles with each attempt."""


class CurveSettings(Model):
    """Encryption of `publish` and `history`. `arrayd keys` makes the files."""

    secret_key: RelativePath
    """The daemon's .key_secret file."""
    clients: RelativePath | None = None
    """A folder with the .key file of each subscriber that may connect. By default, any may."""


class WebSettings(Model):
    """The page needs none of these."""

    hosts: tuple[str, ...] = ()
    """Names by which browsers reach the page, besides `localhost`, addresses and the host in
    `http`. A request under any other name is refused."""
    keep_waveforms_mb: NonNegativeFloat = 2000.0
    """The disk space for the events' waveforms. The oldest go first, and those of confirmed
    events last. Zero keeps none."""


class Config(Processing):
    """A config file. Paths are relative to it. A replay ignores its sources, store and sockets."""

    version: Literal[1]
    """Of this format."""
    arrays: dict[Name, ArrayConfig] = Field(default_factory=dict)  # type: ignore[assignment]
    """The arrays, by the names that templates and topics use."""
    templates: tuple[RelativePath, ...] = ()
    """Folders and files of site templates."""
    state_dir: RelativePath | None = None
    """For `run`: the folder of the store."""
    publish: Endpoint | None = None
    """The ZeroMQ PUB endpoint. A port alone is on loopback."""
    history: Endpoint | None = None
    """The ZeroMQ endpoint that serves missed messages."""
    http: Address | None = None
    """HOST:PORT of the page, /healthz and /metrics."""
    curve: CurveSettings | None = None
    """Encrypts the ZeroMQ sockets."""
    start: Annotated[Time, BeforeValidator(_time, json_schema_input_type=str)] | None = None
    """The UTC time to begin at, the first time. By default, what a server sends next."""
    retention_days: Annotated[float, Field(ge=1, le=36_500)] | None = None
    """Results older than this are deleted, unless an analyst reviewed them. By default, none."""
    stall_s: PositiveFloat | None = None
    """How long data may fail to come before /healthz says so. By default 30 s, or three times the
    source's usual pause if that is longer."""
    ingest: IngestSettings = IngestSettings()
    """How records become aligned samples."""
    backfill: BackfillSettings = BackfillSettings()
    """Continuous data, late data and holes."""
    web: WebSettings = WebSettings()
    """The page, and the waveforms kept for it."""
    bulletin: BulletinSettings = BulletinSettings()
    """The agency and author of bulletins, and a folder of them."""

    @field_validator("velocity_model")
    @classmethod
    def _shipped_or_a_path(cls, model: str, info: ValidationInfo) -> str:
        return model if model in velocity.SHIPPED else str(beside_the_file(model, info))

    def processing(self, arrays: list[str]) -> Processing:
        """The settings that results depend on, for these arrays, with no path of a run in them."""
        sections = {name: getattr(self, name) for name in Processing.model_fields}
        sections["arrays"] = {
            name: ArrayProcessing.model_construct(
                **{key: getattr(array, key) for key in ArrayProcessing.model_fields}
            )
            for name in arrays
            for array in [self.arrays.get(name, ArrayProcessing())]
        }
        return Processing.model_construct(**sections)


def load_config(path: str | PathLike[str]) -> Config:
    """The file's own settings. `service.setup` loads and checks the files that it names."""
    return load_model(path, Config)
