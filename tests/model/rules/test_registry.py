"""What stored runs and their draws rely on in the declarations of the rules and the parameters."""

import pytest

from hpcepi.model.draws.events import EFFICACY
from hpcepi.model.fields import RecordField, columns_of
from hpcepi.model.parameters import NUMBERS, PARAMETERS
from hpcepi.model.rules.base import Rule
from hpcepi.model.rules.registry import KEYS, RULE, RULES
from hpcepi.network.factors import PERSONAL

FIRST_KINDS = ("scale", "without", "vaccinate", "isolate_after", "isolate", "test", "trace", "close")
# Stored runs leave out the fields that are at these defaults. Entries may be added, but never changed.
RULE_DEFAULTS = {
    0: "kind stream coverage_stream after_cases needs_only_one spared_layers release detectable_after caller_chooses "
    "once first_group every false_positive_hazard catching spreading",
    -1: "eligible among groups layers delay lasting isolation_kind order ranks start first",
    1: "factor depth threshold",
    2**31: "chance coverage",
    2**52: "end max_duration capacity look_back within",
}
NUMBER_DEFAULTS = {
    0: "asymptomatic import_hazard first_hazard first_delay stop_delay",
    1: "asymptomatic_factor first_cases rate_multiple",
    2**31: "reporting",
}


@pytest.mark.parametrize(("columns", "frozen"), [(RULE, RULE_DEFAULTS), (NUMBERS, NUMBER_DEFAULTS)])
def test_stored_fields_keep_their_names_and_defaults(columns, frozen):
    assert {name: default for default, names in frozen.items() for name in names.split()}.items() <= (
        columns.defaults.items()
    )


def test_the_kinds_keep_their_numbers_and_streams():
    assert [RULES[name].number for name in FIRST_KINDS] == list(range(8))
    assert [RULES["trace"].stream(place) for place in range(3)] == [6, 14, 22]
    assert len({rule.number for rule in RULES.values()}) == len(RULES)


def test_the_streams_of_later_kinds_meet_no_others():
    """The draw of a vaccine's efficacy adds a constant to its stream, so the gaps must be wider than that."""
    ninth, tenth = (type("Later", (Rule,), {"number": number})() for number in (8, 9))
    many = 10**8
    assert RULES["close"].stream(many) + EFFICACY < ninth.stream(0) < ninth.stream(1)
    assert ninth.stream(many) + EFFICACY < tenth.stream(0)


def test_a_key_means_the_same_to_every_rule():
    """Times are given their units, and people are looked for, by the name of the key alone."""
    kinds = {}
    for rule in RULES.values():
        assert all(KEYS[name] == key for name, key in rule.keys.items())
        for name, key in (KEYS | rule.inner_keys).items():
            kind = "time" if key.quantity.is_time else key.quantity
            assert kinds.setdefault(name, kind) == kind, name


def test_a_field_has_one_default_and_one_type():
    assert columns_of([RecordField("a", 1), RecordField("a", 1)]).defaults == {"a": 1}
    with pytest.raises(TypeError, match="The field a"):
        columns_of([RecordField("a", 1), RecordField("a", 1.0)])


def test_transmission_differs_by_the_attributes_that_the_network_reads():
    assert PARAMETERS["beta"].by_person == PERSONAL
