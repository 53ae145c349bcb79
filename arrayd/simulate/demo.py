"""The demo's scene: twenty simulated minutes at ARCES."""

from dataclasses import replace
from pathlib import Path

from arrayd.config.inventory import read_inventory
from arrayd.config.shipped import shipped
from arrayd.core.geometry import ArrayGeometry, Place
from arrayd.core.slowness import Slowness
from arrayd.core.time import Time, ns, parse_time
from arrayd.formats.documents import dump_yaml
from arrayd.simulate.scene import Scene
from arrayd.simulate.sources import Blast, Earthquake, Ripple, Teleseism

DEMO_START = parse_time("2024-03-15T09:00:00Z")
DEMO_LENGTH_S = 1200.0

KIRUNA = Place(67.837, 20.170)
KOVDOR = Place(67.557, 30.425)
KIROVSK = Place(67.670, 33.729)


def _bias(measured: tuple[float, float], model: tuple[float, float]) -> Slowness:
    return Slowness.from_direction(*measured) - Slowness.from_direction(*model)


# The medians of what ARCES measured from each mine, against the great circle and `barey`.
BIAS = {
    "kiruna": {
        "Pn": _bias((224.5, 7.05), (231.5, 8.1)),
        "Sn": _bias((229.2, 4.42), (231.5, 4.58)),
        "Lg": _bias((226.0, 3.9), (231.5, 3.58)),
    },
    "kovdor": {"Pn": _bias((134.8, 7.17), (135.4, 8.1))},
    "khibiny": {"Pn": _bias((122.6, 7.52), (118.0, 8.1))},
}


def arces() -> ArrayGeometry:
    return read_inventory(shipped("geometry", "arces.csv")).geometry("ARCES")


def apatity() -> ArrayGeometry:
    return read_inventory(shipped("geometry", "apatity.csv")).geometry("Apatity")


def demo_scene(start: Time = DEMO_START, rounds: int = 1) -> Scene:
    """Blasts at three mines, a rockburst after one, an earthquake and a teleseism.

    The programme is played `rounds` times, with new waveforms each time.
    """
    sources = [
        source
        for number in range(rounds)
        for source in _programme(start + ns(number * DEMO_LENGTH_S))
    ]
    return Scene(arces(), 40.0, sources, seed=1, span=(start, start + ns(rounds * DEMO_LENGTH_S)))


def demo_scenes(with_apatity: bool, rounds: int = 1) -> list[Scene]:
    """The demo at ARCES, and the same sources at Apatity if it is wanted."""
    scene = demo_scene(rounds=rounds)
    if not with_apatity:
        return [scene]
    # The biases are those of ARCES, and a teleseism's time is that of one array.
    sources = [replace(s, bias={}) for s in scene.sources if isinstance(s, Blast | Earthquake)]
    return [scene, Scene(apatity(), 40.0, sources, seed=2, span=(scene.start, scene.end))]


def write_demo(folder: Path) -> tuple[list[Path], Path]:
    """Both arrays' recordings, each in a folder of its name, and a config that replays them."""
    scenes = demo_scenes(True)
    waveforms = [scene.write(folder / scene.geometry.name) for scene in scenes]
    arrays = {s.geometry.name: {"inventory": f"{s.geometry.name}/stations.csv"} for s in scenes}
    config = {"version": 1, "arrays": arrays, "templates": [str(shipped("templates"))]}
    (folder / "arrayd.yaml").write_text(dump_yaml(config))
    return waveforms, folder / "arrayd.yaml"


def _programme(start: Time) -> list[Blast | Earthquake | Teleseism]:
    return [
        Blast(KIRUNA, start + ns(120), magnitude=1.7, bias=BIAS["kiruna"], ripple=Ripple(4, 0.05)),
        Blast(KOVDOR, start + ns(300), magnitude=2.1, bias=BIAS["kovdor"]),
        Blast(KIROVSK, start + ns(480), magnitude=2.8, bias=BIAS["khibiny"]),
        Earthquake(Place(71.3, 19.6), start + ns(690), magnitude=1.9),
        Teleseism(start + ns(890), 41.0, 18.0, snr=40.0),
        Earthquake(KIROVSK, start + ns(950), magnitude=1.9, bias=BIAS["khibiny"]),
    ]
