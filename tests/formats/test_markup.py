import pytest

from arrayd.core.time import parse_time
from arrayd.formats.bulletins import read_bulletin

QUAKEML = """<?xml version="1.0" encoding="UTF-8"?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
<eventParameters publicID="smi:local/made-up"><event publicID="smi:local/event">
<description><text>Кировский рудник</text></description>
<origin publicID="smi:local/origin"><time><value>2022-01-01T00:16:28.9Z</value></time>
<latitude><value>67.67</value></latitude><longitude><value>33.73</value></longitude></origin>
</event></eventParameters></q:quakeml>
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1251", "koi8-r"])
def test_quakeml_is_read_in_the_encoding_that_it_was_saved_in(tmp_path, encoding):
    path = tmp_path / "events.xml"
    path.write_text(f"\n{QUAKEML}", encoding, newline="\r\n")
    (event,) = read_bulletin(path).events
    assert (event.origin_time, event.place.latitude) == (parse_time("2022-01-01T00:16:28.9"), 67.67)
