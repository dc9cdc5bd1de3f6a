"""A roster's key, the values of attributes, and people who are chosen by conditions."""

import operator

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from network.time_kinds import ROSTERS
from pasting import answer, cases, offered, pasted, save
from support import outbreak, sample

import hpcepi
from hpcepi.network.people import find_people


def named(roster, condition, **options):
    people = save("who.csv", roster) if isinstance(roster, str) else roster
    network = hpcepi.read_network("path:4", people=people, **options)
    return " ".join(network.labels[i] for i in find_people(network, [condition]))


@pytest.mark.parametrize(("roster", "expected"), [case for cases in ROSTERS.values() for case in cases])
def test_the_right_people_have_the_attribute(roster, expected, said):
    words = {"teacher": "2=teacher", "nurse": "1=nurse", "student": "2=student"}
    assert named(roster, next((words[word] for word in words if word in roster), "role=x")) == expected and not said


@pytest.mark.parametrize(
    "roster",
    ["id,age,role / 01,2,x / 02,1,y", "seat,ID,role / 2,1.0,x / 1,2.0,y", "pupil,rank,role / 001,3,x / 002,4,y"],
)
def test_a_column_named_for_people_wins_even_if_it_is_spelt_otherwise(roster):
    with pytest.raises(hpcepi.InputError, match=r"Column '(id|ID|pupil)' has '.*' where the network has '1'"):
        named(roster, "role=x")


@pytest.mark.parametrize("header", ["badge,seat,role", "id,partner,role", "tag,locker,role"])
def test_several_columns_that_could_be_the_key(header):
    roster = f"{header} / 1,2,x / 2,3,y / 3,1,y"
    with pytest.raises(hpcepi.InputError, match="Several columns") as refusal:
        named(roster, "role=x")
    columns = [flags.removeprefix("--people-column ") for flags in offered(str(refusal.value))]
    assert [named(roster, "role=x", people_column=column) for column in columns] == ["1", "2"]


def test_the_key_can_be_any_column():
    assert named("id,age,role / 1,3,x / 2,4,y", "role=x", people_column="age") == "3"
    with pytest.raises(hpcepi.InputError, match="Column 'role' holds no labels"):
        named("id,role / 1,x", "role=x", people_column=2)


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (["Nurse", "nurse", "patient", "patient"], {"scenarios": {"jab": {"vaccinate": "role=nurse"}}}),
        (["2", "2.0", "3", "3"], {"groups": "role"}),
        (["A", "A.", "B", "B"], {"scenarios": {"apart": {"scale": 0, "between": "role"}}}),
    ],
)
def test_values_that_look_alike_stop_what_uses_them(values, options, said):
    model = {
        "people": pd.DataFrame({"id": range(1, 5), "role": values}),
        "beta": 1,
        "infectious_period": 1,
        "samples": 1,
    }
    with pytest.raises(hpcepi.InputError, match=f"attribute 'role', '{values[0]}' and '{values[1]}' look alike"):
        outbreak("path:4", **model | options)
    outbreak("path:4", exact_labels=True, **model | options)
    assert outbreak("path:4", **model).cases == 4 and not said
    hpcepi.read_network("path:4", people=model["people"])
    assert "look alike" in said[0]


@pytest.mark.slow
def test_a_value_that_may_mean_not_known():
    save("who.csv", "id,age / 1,34 / 2,-1 / 3,51 / 4,12")
    save("plan.toml", "[jab] / vaccinate = 'age<18'")
    line = "outbreak path:4 --people who.csv --beta 1 --infectious-period 1 --infected 1 --scenarios plan.toml"
    assert {flags: cases(summary, 1) for flags, summary in pasted(line).items()} == {
        "--missing=-1": 3,
        "--exact-labels": 1,
    }
    assert answer("mit path:4 --people who.csv --missing=-1 --without 'age>=30 and age<50'")["input"]["nodes"] == 4


STAFF = "id,age,role,dob / 1,34,nurse,1991-03-01 / 2,65,nurse,1960-12-31 / 3,82,Obs and Gynae,1943-01-01 / 4,,nurse,"


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("age>=65", "2 3"),
        ("age < 65", "1"),
        ("age>=65 and role=nurse", "2"),
        ("role=Obs and Gynae", "3"),
        ("role=Obs and Gynae AND age>1e1", "3"),
        ("age!=65", "1 3"),
        ("dob<1961-01-01 and dob>=1950", "2"),
    ],
)
def test_conditions(condition, expected):
    assert named(STAFF, condition) == expected


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("grade<3", "or a 'grade'. The attributes are 'age'"),
        ("age>90", "matches nobody"),
        ("role>2", "'1' has the role 'nurse', which is no number"),
        ("age>old", "needs a number or a date"),
        ("role!=Nurse", "nobody has the role 'Nurse'"),
    ],
)
def test_conditions_that_cannot_be_met(condition, message):
    with pytest.raises(hpcepi.InputError, match=message):
        sample("path:4", people=save("who.csv", STAFF), sources=condition)


@given(st.lists(st.integers(0, 120), min_size=3, max_size=3), st.integers(0, 120), st.sampled_from(["lt", "le"]))
def test_a_range_is_of_numbers_and_not_of_text(ages, limit, test):
    ages = [-0.5, *ages]
    roster = pd.DataFrame({"id": range(1, 5), "age": ages})
    expected = [str(i) for i, age in enumerate(ages, 1) if getattr(operator, test)(age, limit)]
    assert named(roster, f"age{'<' if test == 'lt' else '<='}{limit}").split() == expected
