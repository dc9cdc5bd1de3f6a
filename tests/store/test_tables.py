"""Typed tables survive storage, and a table that gains fields still reads and matches what was stored before."""

import math
from enum import IntEnum
from typing import Annotated, NamedTuple

import numpy as np
import pytest

import hpcepi
from hpcepi.store.encoding import decode_part, encode_part
from hpcepi.store.plan import Plan, differences
from hpcepi.store.tables import Columns, Floats, Int64s, UInt32s, flatten_table, load_table

RULES = Columns({"kind": 0, "factor": 1.0, "once": False})
LONGER_RULES = Columns({"kind": 0, "delay": math.nan, "factor": 1.0, "capacity": 2**52, "once": False})


class Colour(IntEnum):
    RED = 1


class Scenario(NamedTuple):
    caps: Int64s = np.zeros(0, np.int64)
    shares: list[Floats] | None = None


class Everything(NamedTuple):
    count: int
    rate: float
    is_timed: bool
    name: str
    colour: Colour
    chances: UInt32s
    untyped: np.ndarray
    rules: Annotated[np.ndarray, RULES]
    scenarios: list[Scenario]
    by_name: dict[str, Scenario]
    present: Scenario | None
    absent: Scenario | None


class Earlier(NamedTuple):
    rules: Annotated[np.ndarray, RULES]


class Later(NamedTuple):
    rules: Annotated[np.ndarray, LONGER_RULES]
    deaths: float = 0.25
    ages: Floats = np.ones(2)
    scenario: Scenario = Scenario()
    state: Scenario | None = None
    scale_bound: float = 1.0


def stored(table):
    return decode_part(b"".join(encode_part(flatten_table(table, "job"))))


def test_every_kind_of_field_comes_back_with_its_declared_type():
    rules = np.array([(3, 1.0, True), (4, 1.0, False)], RULES.dtype)
    scenarios = [Scenario(), Scenario(shares=[]), *(Scenario(np.array([n]), [np.ones(n)]) for n in range(10))]
    chances, untyped = np.arange(6).reshape(2, 3).T, np.ones(2, np.float32)
    by_name = {"a b": Scenario(np.array([7]))}
    table = Everything(2**64 - 1, 2, 1, "Zoë", 1, chances, untyped, rules, scenarios, by_name, Scenario(), None)
    loaded = load_table(Everything, stored(table) | {"jobs.count": np.array(5)}, "job")
    assert loaded[:5] == (2**64 - 1, 2.0, True, "Zoë", Colour.RED)
    assert list(map(type, loaded[:5])) == [int, float, bool, str, Colour]
    assert (loaded.chances.dtype, loaded.untyped.dtype) == (np.uint32, np.float32)
    assert loaded.chances.tolist() == chances.tolist() and loaded.rules.tolist() == rules.tolist()
    assert [scenario.caps.tolist() for scenario in loaded.scenarios] == [[], [], *([n] for n in range(10))]
    assert [scenario.shares for scenario in loaded.scenarios[:2]] == [None, []]
    assert loaded.by_name["a b"].caps.tolist() == [7]
    assert loaded.present is not None and loaded.absent is None


def test_arrays_come_back_as_the_kernels_were_compiled_for():
    read_only = np.arange(6).reshape(2, 3)
    read_only.flags.writeable = False
    for caps in read_only, np.arange(6).reshape(3, 2).T, np.arange(6, dtype=np.int8):
        loaded = load_table(Scenario, {"job.caps": caps}, "job").caps
        assert loaded.dtype == np.int64 and loaded.flags.writeable and loaded.flags.c_contiguous


def test_new_fields_and_columns_take_their_defaults_and_change_nothing_that_is_stored():
    before = stored(Earlier(np.array([(3, 0.5, False)], RULES.dtype)))
    loaded = load_table(Later, before, "job")
    (rule,) = loaded.rules
    assert (rule["kind"], rule["factor"], rule["capacity"]) == (3, 0.5, 2**52) and math.isnan(rule["delay"])
    assert (loaded.deaths, loaded.ages.tolist(), loaded.state) == (0.25, [1, 1], None)
    after = stored(loaded)
    assert after.keys() == before.keys() and all(np.array_equal(after[name], before[name]) for name in before)
    assert load_table(Later, stored(loaded._replace(deaths=0.0)), "job").deaths == 0


def test_what_would_not_come_back_is_refused():
    class Ambiguous(NamedTuple):
        until: int | None = 5

    class Named(NamedTuple):
        counts: dict[str, int]

    with pytest.raises(TypeError, match="no other default"):
        flatten_table(Ambiguous(None), "job")
    with pytest.raises(ValueError, match="a dot in its key"):
        flatten_table(Named({"a.b": 1}), "job")
    with pytest.raises(KeyError, match=r"no job\.rules"):
        load_table(Earlier, stored(Scenario()), "job")


@pytest.mark.parametrize(
    ("deaths", "capacity", "unknown"), [(0.5, 2**52, "job.deaths"), (0.25, 3, "job.rules.capacity")]
)
def test_an_earlier_version_refuses_a_later_field_only_if_it_is_set(deaths, capacity, unknown):
    rules = LONGER_RULES.filled(2)
    assert len(load_table(Earlier, stored(Later(rules)), "job").rules) == 2
    rules["capacity"][1] = capacity
    with pytest.raises(hpcepi.InputError, match=f"has {unknown}, which this hpcepi does not know"):
        load_table(Earlier, stored(Later(rules, deaths)), "job")


def test_plans_differ_by_any_field_but_a_bound_whichever_has_the_default():
    plan = Plan("job", hpcepi.read_network("paw"), {})

    def with_fields(**fields):
        return plan.with_table(Later(LONGER_RULES.filled(1), **fields), "job")

    usual, spelt_out = with_fields(), with_fields()
    spelt_out.tables["job.deaths"] = np.array(0.25)  # as a migration may leave it
    for same in plan.with_table(Earlier(RULES.filled(1)), "job"), spelt_out, with_fields(scale_bound=2.0):
        assert not differences(same, usual)
    assert differences(usual, with_fields(deaths=0.5)) and differences(with_fields(deaths=0.5), usual)
    assert differences(plan, usual)
