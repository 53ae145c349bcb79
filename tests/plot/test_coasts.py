import pytest
from matplotlib.path import Path

from arrayd.core.geometry import Place
from arrayd.locate.regions import region_name
from arrayd.plot import coasts


@pytest.mark.parametrize(
    ("latitude", "longitude", "ground"),
    [
        (69.53, 25.51, "land"),  # ARCES
        (72.0, 30.0, "sea"),
        (60.9, 31.5, "lake"),  # Ladoga
        (46.8, 82.3, "land"),  # with no coast in sight
        (-41.0, -45.0, "sea"),  # opposite Asia
        (67.0, -179.5, "land"),  # beside the date line
        (-80.0, 60.0, "land"),
    ],
)
@pytest.mark.parametrize("radius_km", [100, 4000])
def test_the_middle_of_a_map_is_painted_as_what_lies_there(latitude, longitude, ground, radius_km):
    centre, painted = Place(latitude, longitude), "sea"
    for kind, points in coasts.outlines(centre, radius_km):
        if kind in ("land", "lake") and Path(coasts.projected(centre, points)).contains_point(
            (0, 0)
        ):
            painted = kind
    assert painted == ground


def test_a_border_runs_near_arces_and_places_have_their_regions_names():
    assert "border" in {kind for kind, _ in coasts.outlines(Place(69.53, 25.51), 30)}
    assert region_name(Place(67.84, 20.17)) == "Sweden"
    assert region_name(Place(53.5, 194.0)) == "Fox Islands, Aleutian Islands"
