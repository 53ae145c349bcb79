"""Damaged files are read or refused, and never end in another exception."""

import random
import re

import pytest

from arrayd.config.inventory import read_inventory
from arrayd.config.settings import load_config
from arrayd.config.shipped import shipped
from arrayd.config.templates import load_templates
from arrayd.config.velocity import load_velocity_model
from arrayd.core.errors import InputError

ROUNDS = 400
PIECES = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"'#,;|:.-*&![]{}?\xff\xe4"),
    *(b"\xef\xbb\xbf", b"\xff\xfe", b"1e999", b"nan", b"null", b"true", b"0", b"-1", b"9" * 400),
    *(
        b"[]",
        b"{}",
        b"<<",
        b"&a ",
        b"*a",
        b"~x/y",
        "٣".encode(),
        "²".encode(),
        b'"\\0"',
        b'"\\ud800"',
    ),
]
CONFIG = b"""version: 1
arrays:
  ARCES:
    inventory: arces.csv
    channels: "NO.AR*.*.BHZ"
    source: seedlink://127.0.0.1:18000
    detection: {bands: [{band_hz: [2, 4], beams: [{max_slowness_s_km: 0.3}]}]}
    quality: {exclude: [ARA0]}
templates: [templates]
start: 2019-01-01T00:00:00Z
publish: tcp://127.0.0.1:5556
"""
CHANNELS = b"""#Network|Station|Location|Channel|Latitude|Longitude|Dip|Scale|ScaleUnits|StartTime
NO|A0|00|BHZ|69.5|25.5|-90|2e9|M/S|2010-01-01T00:00:00
NO|A0|00|BHE|69 30 N|25,5|0|2,000.5|M/S|2010-001:00.00.00
"""
KINDS = {
    "coordinates": (shipped("geometry", "apatity.csv"), lambda p: read_inventory(p).geometry("A")),
    "station text": (CHANNELS, lambda path: read_inventory(path).geometry("A")),
    "config": (CONFIG, load_config),
    "template": (shipped("templates", "kiruna.yaml"), lambda path: load_templates([path])),
    "velocity model": (shipped("models", "barey.yaml"), load_velocity_model),
}


def damaged(content, chance):
    parts = re.findall(rb"[\w.]+|.", content, re.S)
    for _ in range(chance.choice([1, 1, 2, 5])):
        at, length = chance.randrange(len(parts)), chance.choice([0, 1, 1, 1, 8])
        parts[at : at + length] = [chance.choice(chance.choice([PIECES, PIECES, parts]))]
    return b"".join(parts)


@pytest.mark.parametrize("kind", KINDS)
def test_damaged_file_is_read_or_refused_with_a_cause(kind, tmp_path):
    sample, read = KINDS[kind]
    content = sample if isinstance(sample, bytes) else sample.read_bytes()
    chance, refusals = random.Random(11), 0
    for number in range(ROUNDS):
        (path := tmp_path / f"{number}.yaml").write_bytes(damaged(content, chance))
        try:
            read(path)
        except InputError as error:
            refusals += 1
            assert error.problems and all(problem.cause for problem in error.problems)
    assert 0 < refusals < ROUNDS
