"""`isolate_after`: every case stops transmitting a fixed time after becoming infectious."""

import math

import numpy as np

from hpcepi.model.draws import events as ev
from hpcepi.model.fields import Quantity
from hpcepi.model.rules.base import DELAY_FIELD, PEOPLE_KEY, FixableRule, Key
from hpcepi.model.scenarios.interventions import Change, Intervention
from hpcepi.options.durations import DURATION


class IsolateAfter(FixableRule):
    name, number = "isolate_after", ev.ISOLATE_AFTER
    keys = {"isolate_after": Key(DURATION.check, Quantity.DURATION, DELAY_FIELD), "among": PEOPLE_KEY}
    phrases = {"": "isolate cases", "among": " among {among}", "isolate_after": " after {isolate_after}"}

    def apply(self, before: Intervention, change: Change) -> Intervention:
        longest = np.where(change.people("among"), change.values["isolate_after"], math.inf)
        return before._replace(longest=np.minimum(before.longest, longest))
