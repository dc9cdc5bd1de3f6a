"""`close`: once enough cases of a group have been detected, all its members are quarantined."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import FOREVER, NONE
from hpcepi.model.fields import Quantity, RecordField, Timescale
from hpcepi.model.rules.base import (
    ATTRIBUTE_KEY,
    GROUPS_FIELD,
    ORDER_FIELD,
    SWITCH_KEY,
    Fields,
    Key,
    PolicyBuilder,
    count_key,
)
from hpcepi.model.rules.reactive import ReactiveRule
from hpcepi.model.scenarios.interventions import Change
from hpcepi.network.people import group_numbers
from hpcepi.options.durations import DURATION

MOST_REMEMBERED = 10**8  # detections, by all the groups that can close


def _as_ticks_apart(times: Any, timescale: Timescale) -> Any:
    """Return the ticks that two moments are less than apart exactly when they are less than these times apart."""
    return np.maximum(np.ceil(timescale.ticks(times)), 1)


class Close(ReactiveRule):
    name, number, needs_detections = "close", ev.CLOSE, True
    settings = {
        "group": ATTRIBUTE_KEY,
        "after_cases": count_key("threshold", 1)._replace(plans_for_greatest=True),
        "within": Key(DURATION.check, Quantity.TIME, RecordField("within", FOREVER, _as_ticks_apart)),
        "once": SWITCH_KEY._replace(field=RecordField("once", 0)),
    }
    fields = (
        *ReactiveRule.fields,
        GROUPS_FIELD,
        ORDER_FIELD,
        RecordField("first_group", 0),  # where its groups start among those of all the rules
    )
    phrases = {
        "": "close {unit} after {detections}",
        "within": " within {within}",
        "among": ", for {among}",
        "once": ", once only",
    }

    def nouns(self, given: Mapping[str, Any]) -> dict[str, str]:
        if "group" in given:
            return {"unit": f"a {given['group']}", "whom": "its members"}
        return {"unit": "everything", "whom": "everyone"}

    def further_fields(self, change: Change, builder: PolicyBuilder) -> Fields:
        """Also make room for each group to remember as many detections as would close it."""
        given, network, place = change.values["close"], change.network, change.place("close")
        fields, groups = super().further_fields(change, builder), np.zeros(len(network), np.int64)
        if "group" in given:
            groups = group_numbers(network, given["group"], f"{place}.group")[1]
            groups[np.array(network.attributes[given["group"]]) == ""] = NONE
        order, earlier = np.argsort(groups, kind="stable"), builder.group_starts
        member_starts = np.searchsorted(groups[order], np.arange(groups.max() + 2))
        detection_starts = earlier[-1:, 1].sum() + given.get("after_cases", 1) * np.arange(len(member_starts))
        if detection_starts[-1] > MOST_REMEMBERED:
            raise InputError(f"{place}.after_cases times the number of groups passes {MOST_REMEMBERED:,}. Lower it.")
        builder.group_starts = np.concatenate([earlier, np.column_stack([member_starts, detection_starts])])
        return fields | {
            "groups": builder.add_row(groups),
            "order": builder.add_row(order),
            "first_group": len(earlier),
        }
