"""`isolate`: a case with symptoms is detected by chance, some time after their onset, and is isolated."""

from collections.abc import Callable, Mapping
from typing import Any

from hpcepi.errors import InputError
from hpcepi.model.draws import events as ev
from hpcepi.model.rules.base import Fields, PolicyBuilder, chance_key
from hpcepi.model.rules.reactive import ReactiveRule
from hpcepi.model.scenarios.interventions import Change


class Isolate(ReactiveRule):
    name, number, detects_cases = "isolate", ev.ISOLATE, True
    settings = {"chance": chance_key("chance")}
    usual = ReactiveRule.usual | {"chance": 1}
    phrases = {"": "detect {chance} of the cases with symptoms", "among": " among {among}"}

    def isolates_only_cases(self, given: Mapping[str, Any], varies: Callable[[str], bool]) -> bool:
        return True

    def further_fields(self, change: Change, builder: PolicyBuilder) -> Fields:
        if builder.disease.asymptomatic == 1:
            raise InputError(f"{change.place('isolate')} can never act, since no case has symptoms.")
        return super().further_fields(change, builder)
