"""`test`: people are tested in rounds, and each positive, true or false, is detected and isolated."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import FOREVER, NONE, WIDEST
from hpcepi.model.fields import Quantity, RecordField, Timescale, as_moment
from hpcepi.model.rules.base import ORDER_FIELD, Fields, Key, PolicyBuilder, chance_key, count_key
from hpcepi.model.rules.reactive import ReactiveRule
from hpcepi.model.scenarios.interventions import Change
from hpcepi.options.durations import DURATION, DURATION_OR_ZERO
from hpcepi.options.kinds import CHANCE

MOST_ROUNDS = 10**6


def _as_interval(times: Any, timescale: Timescale) -> Any:
    """Convert times to ticks with fractions. Only 14 digits are kept, so a whole number of ticks stays whole."""
    rounded = np.vectorize(lambda ticks: float(f"{ticks:.14g}"))
    return rounded(np.minimum(np.divide(times, timescale.tick), FOREVER))


def _as_false_positive_hazard(specificities: Any, _: Timescale) -> Any:
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log(specificities), WIDEST)


class Test(ReactiveRule):
    name, number, detects_cases = "test", ev.TEST, True
    settings = {
        "every": Key(DURATION.check, Quantity.TIME, RecordField("every", 0.0, _as_interval)),
        # The time of the first round. It is drawn for each outbreak if the field is negative.
        "first": Key(DURATION_OR_ZERO.check, Quantity.TIME, RecordField("first", -1.0, as_moment)),
        "sensitivity": chance_key("chance"),
        "specificity": Key(
            CHANCE.check, Quantity.CHANCE, RecordField("false_positive_hazard", 0.0, _as_false_positive_hazard)
        ),
        "capacity": count_key("capacity", FOREVER),
        "by": Key(lambda _, measure: str(measure)),
    }
    usual = ReactiveRule.usual | {"sensitivity": 1, "specificity": 1}
    fields = (
        *ReactiveRule.fields,
        ORDER_FIELD,
        RecordField("ranks", NONE),  # the row of each person's place in that order
        # The command `testing` sets these two.
        RecordField("detectable_after", 0),  # the ticks from infection before which no test is positive
        RecordField("caller_chooses", 0),  # 1 if each round stops the engine, for its caller to say who is tested
    )
    phrases = {
        "": "test {among} every {every}",
        "first": " from {first}",
        "capacity": ", but only the first {capacity} by {by}",
        "sensitivity": ", with a sensitivity of {sensitivity}",
        "specificity": ", with a specificity of {specificity}",
    }

    def check_together(self, place: str, given: Mapping[str, Any]) -> None:
        if "every" not in given:
            raise InputError(f"{place} needs every: the time from one round of tests to the next. {self.keys_text}")
        if ("capacity" in given) != ("by" in given):
            raise InputError(
                f"{place} needs capacity and by together: how many are tested, and the measure that chooses them. "
                "For a share of people at random, give coverage."
            )

    def isolates_only_cases(self, given: Mapping[str, Any], varies: Callable[[str], bool]) -> bool:
        return given.get("specificity", 1) == 1 and not varies("specificity")

    def nouns(self, given: Mapping[str, Any]) -> dict[str, str]:
        return {"whom": "the positives"}

    def further_fields(self, change: Change, builder: PolicyBuilder) -> Fields:
        given, place, until = change.values["test"], change.place("test"), builder.until
        every = _as_interval(given["every"], builder.timescale)
        if every < 1 or (until < FOREVER - 1 and until > MOST_ROUNDS * every):
            raise InputError(f"{place}.every is too short: at most one round fits a step, and {MOST_ROUNDS:,} a run.")
        if (drawn := change.drawn_ranges("test").get("every")) and _as_interval(drawn.least, builder.timescale) < 1:
            raise InputError("--vary makes a test's every too short: at most one round fits a step.")
        if "first" in given and as_moment(given["first"], builder.timescale) > until:
            raise InputError(f"{place} can never act, since its first round comes once counting has stopped.")
        fields = super().further_fields(change, builder)
        if "by" in given:
            assert builder.ranker
            order = builder.ranker(given["by"], f"{place}.by")
            fields |= {"order": builder.add_row(order), "ranks": builder.add_row(np.argsort(order))}
        return fields
