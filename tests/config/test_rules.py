import pytest

from arrayd.config.rules import Rule


@pytest.mark.parametrize(
    ("text", "seen", "holds"),
    [
        ("Pn and (Sn or Lg)", "A.Pn A.Lg", True),
        ("Pn and (Sn or Lg)", "A.Sn A.Lg", False),
        ("Pn and Sn or Lg", "A.Lg", True),
        ("Pn OR Pg AND Lg", "A.Pn", True),
        ("P and S", "A.Pg A.Sn", True),
        ("P and S", "A.Pg A.I", False),
        ("P and S", "A.Pn B.Sn", False),
        ("A.Pn and B.S", "A.Pn B.Lg", True),
        ("A.Pn and B.S", "A.Pn A.Lg", False),
        ("Pn and (S or Апатиты.I)", "A.Pn Апатиты.I", True),
        ("Pn", "", False),
    ],
)
def test_rule_holds_for_the_phases_that_it_names(text, seen, holds):
    assert Rule(text).holds({tuple(each.split(".")) for each in seen.split()}) is holds


def test_array_with_a_space_in_its_name_is_quoted():
    assert Rule('("Big array".Pn)').holds({("Big array", "Pn")})


@pytest.mark.parametrize(
    "text", ["", "Pn and", "Pn Sn", "(Pn", "Pn)", "Px", "Pn & Sn", "not Pn", "(" * 5000]
)
def test_malformed_rule_is_refused_with_a_remedy(text):
    with pytest.raises(ValueError, match="; "):
        Rule(text)
