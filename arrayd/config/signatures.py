"""A site's signatures: matched-field calibrations and master events, and their files.

A file is a NumPy .npz archive of plain arrays, one of which is a JSON header. Nothing is pickled.
"""

import hashlib
import io
import json
import math
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PlainSerializer,
    PlainValidator,
    PositiveFloat,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from arrayd.config.model import BandHz, Model
from arrayd.core.errors import InputError, Problem
from arrayd.core.files import replacing
from arrayd.core.geometry import Sensor
from arrayd.core.time import ns, sample_index
from arrayd.formats.documents import RelativePath
from arrayd.formats.text import MB, read_bytes

VERSION = 1
_LIMIT_BYTES = 500 * MB
_MAY_HOLD_NAN = {"samples", "snapshots", "magnitudes", "travel_s", "slownesses", "envelopes"}


class SignatureHeader(Model):
    version: Literal[1] = 1
    array: str | None = None
    """The array's name. A file that names none applies wherever its sensors are found."""
    sensors: Annotated[tuple[str, ...], Field(min_length=1)]
    """The ids that the arrays' sensor axis stands for."""


class MasterHeader(SignatureHeader):
    """What a master's samples are."""

    format: Literal["arrayd master"] = "arrayd master"
    rate_hz: PositiveFloat
    band_hz: BandHz
    first: int
    """The grid index of the first sample, which leads the window to let the filter settle."""
    start_ns: int
    length_s: PositiveFloat
    onset_ns: int
    """The first P at the array's reference point."""
    slowness_s_km: tuple[float, float] | None = None
    """Of the first P: east and north, towards the source."""
    generation: NonNegativeInt = 0
    """0 for a master that a person chose, and one more than its parent's for a promoted match."""
    relative_magnitude: float = 0.0
    """Its size against that of the master of generation 0."""

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        lead = sample_index(self.start_ns, self.rate_hz) - self.first
        inside = 0 <= self.onset_ns - self.start_ns <= ns(self.length_s)
        if not (self.band_hz[1] < self.rate_hz / 2 and inside and 0 <= lead < _LIMIT_BYTES):
            raise ValueError("the band, the times and the rate do not go together")
        return self


class FieldHeader(SignatureHeader):
    """What a matched-field calibration's arrays are."""

    format: Literal["arrayd matched field"] = "arrayd matched field"
    site: str
    width_hz: PositiveFloat
    """Of each narrow band, and the step between them."""
    lowest: Annotated[int, Field(ge=1)]
    """The first band's centre, in widths."""
    onsets_ns: tuple[int, ...]
    """Of the events, in the order of their snapshots."""
    theoretical_s_km: tuple[float, float]
    """The model's slowness, east and north, along which the sensors' windows are cut."""
    slowness_s_km: tuple[float, float]
    """The plane wave that captures most."""
    spread: PositiveFloat
    """The standard deviation of the match of the site's own events, each left out in turn."""
    sharpness: NonNegativeFloat
    """Log odds per unit of score, fitted by cross-validation against the other sites."""
    confusion: Annotated[float, Field(gt=0, le=1)]
    """The share of events whose score says nothing, from the same fit."""


@dataclass(frozen=True, eq=False)
class Signature(ABC):
    header: SignatureHeader
    path: Path | None = field(default=None, kw_only=True)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: item for name, item in vars(self).items() if isinstance(item, np.ndarray)}

    @abstractmethod
    def shapes(self) -> dict[str, tuple[type, tuple[int, ...]]]:
        """The type and the shape that the header demands of each array."""

    @property
    def digest(self) -> str:
        """Of the content, wherever it is kept."""
        parts = [self.header.model_dump_json().encode()]
        parts += [array.tobytes() for array in self.arrays().values()]
        return hashlib.blake2b(b"".join(parts), digest_size=8).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Signature) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.header)

    def save(self, path: Path) -> None:
        """Replace the file in one step, so that a running daemon never reads half of it."""
        with replacing(path) as draft, draft.open("wb") as file:
            content: dict[str, Any] = {"header": np.array(self.header.model_dump_json())}
            content |= self.arrays()
            np.savez_compressed(file, **content)


@dataclass(frozen=True, eq=False)
class Master(Signature):
    """One event's waveforms, to find its repeats by correlation."""

    header: MasterHeader
    samples: NDArray[np.float32] = field(repr=False)
    """Unfiltered, shape (sensors, samples). NaN is missing."""

    def shapes(self) -> dict[str, tuple[type, tuple[int, ...]]]:
        return {"samples": (np.float32, (len(self.header.sensors), self.samples.shape[-1]))}


@dataclass(frozen=True, eq=False)
class FieldCalibration(Signature):
    """The shape of one site's first P across one array, band by band."""

    header: FieldHeader
    vectors: NDArray[np.complex64] = field(repr=False)
    """The principal eigenvectors, shape (bands, sensors). Zero for a sensor seen too seldom."""
    expected: NDArray[np.float32] = field(repr=False)
    """In each band, the share of a new event's signal that they capture."""
    snapshots: NDArray[np.complex64] = field(repr=False)
    """Shape (events, bands, frames, sensors), kept so that events can be added. NaN is missing."""
    signal: NDArray[np.float32] = field(repr=False)
    """The share of each event's power in each band that is not noise."""

    @property
    def frequencies_hz(self) -> NDArray[np.float64]:
        return (
            self.header.lowest + np.arange(len(self.vectors), dtype=np.float64)
        ) * self.header.width_hz

    def shapes(self) -> dict[str, tuple[type, tuple[int, ...]]]:
        events, sensors = len(self.header.onsets_ns), len(self.header.sensors)
        bands, frames = max(1, len(self.vectors)), self.snapshots.shape[2]
        return {
            "vectors": (np.complex64, (bands, sensors)),
            "expected": (np.float32, (bands,)),
            "snapshots": (np.complex64, (events, bands, frames, sensors)),
            "signal": (np.float32, (events, bands)),
        }


_DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    EOFError,
    RuntimeError,
    OSError,
    OverflowError,
    zipfile.BadZipFile,
    zlib.error,
)
"""What zipfile, NumPy, json and pydantic raise on bytes that are not what they claim."""

S = TypeVar("S", bound=Signature)


def load_master(path: str | PathLike[str]) -> Master:
    return load_signature(Path(path), Master, MasterHeader, "arrayd correlate --out")


def load_field(path: str | PathLike[str]) -> FieldCalibration:
    return load_signature(Path(path), FieldCalibration, FieldHeader, "arrayd calibrate --waveforms")


def load_signature(path: Path, kind: type[S], header: type[SignatureHeader], command: str) -> S:
    content = read_bytes(path, _LIMIT_BYTES)
    wanted = header.model_fields["format"].default
    cause, remedy = f"not an {wanted} file, or a damaged one", f"make it with `{command}`"
    try:
        arrays = _unpack(content)
        head = json.loads(str(arrays.pop("header")))
        if head["format"] == wanted and head["version"] > VERSION:
            cause, remedy = f"version {head['version']} is newer than this arrayd", "upgrade arrayd"
        signature = kind(header.model_validate(head), path=path, **arrays)
        found = {name: (a.dtype.type, a.shape) for name, a in signature.arrays().items()}
        whole = (arrays[name] for name in arrays.keys() - _MAY_HOLD_NAN)
        if found == signature.shapes() and all(np.isfinite(array).all() for array in whole):
            return signature
    except _DAMAGE:
        pass
    raise InputError(Problem(cause, remedy, path))


def _unpack(content: bytes) -> dict[str, NDArray[Any]]:
    """The arrays of an archive, refused unread if they claim more memory than the limit."""
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LIMIT_BYTES:
            raise ValueError("too large")
        for name in archive.namelist():
            member = io.BytesIO(archive.read(name))
            np.lib.format.read_magic(member)
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
            if math.prod(shape) * dtype.itemsize > _LIMIT_BYTES:
                raise ValueError("too large")
            member.seek(0)
            arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
    return arrays


def rows_of(ids: Sequence[str], channels: Sequence[Sensor]) -> NDArray[np.int64]:
    """For each of a file's sensor ids, its row among `channels`, or -1.

    A sensor keeps its signature when its network, location or band code changes, as long as its
    station and component leave no doubt.
    """
    present = [channel.id for channel in channels]
    ours, theirs = [_loose(name) for name in ids], [_loose(name) for name in present]
    rows = np.full(len(ids), -1)
    for index, (name, loose) in enumerate(zip(ids, ours, strict=True)):
        if name in present:
            rows[index] = present.index(name)
        elif ours.count(loose) == theirs.count(loose) == 1:
            rows[index] = theirs.index(loose)
    return rows


def _loose(name: str) -> tuple[str, str]:
    return (name.split(".")[1], name[-1]) if "." in name else (name, "Z")


def _loading(load: Any) -> PlainValidator:
    def validate(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, Signature):
            return value
        return load(_PATH.validate_python(value, context=info.context))

    return PlainValidator(validate, json_schema_input_type=str)


_PATH: TypeAdapter[Path] = TypeAdapter(RelativePath)
_AS_PATH = PlainSerializer(lambda signature: signature.path)

MasterFile = Annotated[Master, _loading(load_master), _AS_PATH]
"""In a template, the path of a master's file. Validation loads it."""

MatchedFieldFile = Annotated[FieldCalibration, _loading(load_field), _AS_PATH]
"""In a template, the path of a calibration's file. Validation loads it."""
