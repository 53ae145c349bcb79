import pytest

from arrayd.config.shipped import shipped
from arrayd.core.geometry import Place

HUKKAKERO = Place(67.9359, 25.8349)
BOTH = [f"--inventory={shipped('geometry', name)}" for name in ("arces.csv", "apatity.csv")]
HEAD = "station,phase,arrival_time,backazimuth_deg,velocity_km_s\n"
P_AND_S = "ARA0,Pn,2001-08-16T14:00:28.7Z,175.9,6.6\nARA0,Lg,2001-08-16T14:00:49.4Z,177.4,4.0\n"


def miss_km(row):
    return Place(row["latitude"], row["longitude"]).path_to(HUKKAKERO)[0]


@pytest.fixture
def located(cli, tmp_path):
    def run(text, *options):
        (tmp_path / "arrivals.csv").write_text(text)
        return cli("locate", tmp_path / "arrivals.csv", *(options or BOTH), "--json")

    return run


def test_the_finnish_explosion_is_put_within_8_km_of_hukkakero(cli, shared):
    (row,) = cli("locate", shared / "tables" / "finland_gbf_arrivals.csv", *BOTH, "--json").rows
    print(f"finland_gbf_arrivals.csv: {miss_km(row):.1f} km from Hukkakero")
    assert miss_km(row) < 8
    assert "2001-08-16T13:59:57" < row["origin_time"] < "2001-08-16T14:00:02"


def test_a_table_may_name_the_arrays_rather_than_their_sensors(located, shared, tmp_path):
    text = (shared / "tables" / "finland_gbf_arrivals.csv").read_text()
    joined = tmp_path / "stations.csv"
    joined.write_text(
        "".join(shipped("geometry", n).read_text() for n in ("arces.csv", "apatity.csv"))
    )
    text = text.replace("ARA0", "ARCES").replace("APA0", "Apatity")
    assert miss_km(located(text).rows[0]) < 8
    assert miss_km(located(text, "--inventory", joined).rows[0]) < 8


def test_one_array_is_enough_and_the_table_shows_the_residuals(cli, located, tmp_path):
    assert miss_km(located(HEAD + P_AND_S).rows[0]) < 10
    assert "residual_s" in cli("locate", tmp_path / "arrivals.csv", *BOTH).out


def test_an_event_column_gives_a_row_for_each_even_if_one_cannot_be_located(located):
    rows = [f"a,{line}" for line in P_AND_S.splitlines()] + ["b,ARA0,P,2001-08-16T15:00Z,10,7"]
    first, second = located("event," + HEAD + "\n".join(rows)).rows
    assert (first["event"], second["event"], second["latitude"]) == ("a", "b", None)
    assert miss_km(first) < 10


def test_an_s_before_its_p_is_pointed_out_and_not_explained_by_a_pn_at_no_distance(located, caplog):
    ran = located(HEAD + P_AND_S.replace("14:00:28.7", "14:00:58.7"))
    assert "at ARA0 an S comes before the first P" in caplog.text
    assert ran.status == 2


def test_a_local_event_whose_phases_are_called_pn_and_sn_is_located_by_its_direct_waves(located):
    rows = "ARA0,Pn,2001-08-16T14:00:03.2Z,90,6.2\nARA0,Sn,2001-08-16T14:00:05.6Z,90,3.6\n"
    (row,) = located(HEAD + rows).rows
    assert [phase["phase"] for phase in row["phases"]] == ["Pg", "Lg"]
    assert row["phases"][0]["distance_km"] == pytest.approx(20, abs=2)


def test_a_teleseism_is_labelled_and_not_located(located):
    (row,) = located(HEAD + "ARA0,P,2001-08-16T14:00:28Z,60,17\n").rows
    assert (row["teleseism"], row["latitude"]) == (True, None)
    near_deg, far_deg = row["distant_source"]["distance_range_deg"]
    assert near_deg < 64 < far_deg  # where ak135's P crosses at 17 km/s


def test_a_users_model_and_corrections_are_used(located, tmp_path):
    (tmp_path / "slow.yaml").write_text("extends: barey\nlg_km_s: 3.2\n")
    (tmp_path / "late.csv").write_text(
        "station,phase,latitude,longitude,correction_s\nARA0,S,68.0,25.8,1.0\n"
    )
    options = ([], ["--model", tmp_path / "slow.yaml"], ["--corrections", tmp_path / "late.csv"])
    rows = [located(HEAD + P_AND_S, *BOTH, *each).rows[0] for each in options]
    usual, slow, late = (row["phases"][0]["distance_km"] for row in rows)
    assert slow < usual - 25 and usual - 10 < late < usual - 3


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (HEAD, "no arrival times"),
        (HEAD + P_AND_S.splitlines()[0], "fix no regional epicentre"),
        (HEAD + P_AND_S.replace("ARA0", "ARX9"), "arrivals.csv:3: station: 'ARX9'"),
        (HEAD + P_AND_S.replace("ARA0", "FINES"), "not in the inventory"),
        (HEAD + P_AND_S.replace("4.0", "4000"), "arrivals.csv:3: velocity_km_s"),
        (HEAD + "ARA0,LR,2001-08-16T14:00:28Z,60,3\n", "no phase that locates"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(located, text, told):
    ran = located(text)
    assert ran.status == 2 and told in ran.err


def test_an_event_is_one_whatever_the_case_of_its_name(located):
    p, s = P_AND_S.splitlines()
    (row,) = located(f"event,{HEAD}HUKKAKERO,{p}\nHukkakero,{s}\n").rows
    assert row["event"] == "HUKKAKERO" and miss_km(row) < 10
