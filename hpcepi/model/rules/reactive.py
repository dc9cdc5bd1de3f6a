"""What the rules that react to an outbreak share. Each is written as a table, and isolates or quarantines people."""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import duration_distribution, parse_distribution, with_unit
from hpcepi.model.draws import events as ev
from hpcepi.model.fields import Quantity, RecordField
from hpcepi.model.rules.base import (
    COMMON_KEYS,
    DELAY_FIELD,
    LAYERS_KEY,
    PEOPLE_KEY,
    Fields,
    Key,
    PolicyBuilder,
    Rule,
    as_bits,
)
from hpcepi.model.scenarios.interventions import VARIED, Change
from hpcepi.network.layers import named_layers
from hpcepi.options.durations import DURATION_OR_DISTRIBUTION
from hpcepi.options.kinds import CHANCE

FOREVER, RECOVERY = "forever", "recovery"  # as the `lasting` of an isolation
OPEN_ENDED = (FOREVER, RECOVERY)
LONGEST_ISOLATION = 10**4  # times the typical time of an outbreak
HOME_LAYERS = ("home", "homes", "household", "households", "family")  # likely names of a layer that isolation spares
CLOSED_LAYERS = ("school", "schools", "class", "work")  # likely names of a layer that is closed


def _checked_duration(place: str, value: Any) -> float | str:
    """Return a number, or the text of a distribution."""
    if isinstance(duration := DURATION_OR_DISTRIBUTION.check(place, value), float):
        return duration
    distribution = parse_distribution(place, duration)
    if distribution.text.startswith("scipy."):
        raise InputError(
            f'{place} is a SciPy distribution. In a scenario, write a distribution as text: "gamma:mean=5,sd=2".'
        )
    text = with_unit(distribution.text, "s" if distribution.in_seconds else "")
    return f"fixed:{text}" if distribution.is_fixed else text


def _checked_lasting(place: str, value: Any) -> float | str:
    if isinstance(value, str) and value in OPEN_ENDED:
        return value
    try:
        return _checked_duration(place, value)
    except InputError as error:
        raise InputError(f'{error} For no end, write "{FOREVER}".') from None


ISOLATION_KEYS = {
    "delay": Key(_checked_duration, Quantity.DURATION, DELAY_FIELD),
    "lasting": Key(_checked_lasting, Quantity.DURATION, RecordField("lasting", ev.NONE)),
    "catching": Key(CHANCE.check, Quantity.CHANCE, RecordField("catching", 0.0)),
    "spreading": Key(CHANCE.check, Quantity.CHANCE, RecordField("spreading", 0.0)),
    "layer": LAYERS_KEY,
    "except_layer": LAYERS_KEY,
}
# The qualifiers that may stand inside the braces or beside them.
MOVABLE_KEYS = {"among": PEOPLE_KEY} | {name: COMMON_KEYS[name] for name in ("coverage", "start", "end", "replace")}
ISOLATION_PHRASES = {
    "": ", and confine {whom} {how_long}",
    "delay": ", after a delay of {delay}",
    "layer": ", from their contacts in {layer} only",
    "except_layer": ", while their contacts in {except_layer} go on",
    "catching": ", which leaves {catching} of their exposure",
    "spreading": ", which leaves {spreading} of their spreading",
}


class ReactiveRule(Rule):
    """A rule that isolates or quarantines people as an outbreak goes on."""

    settings: ClassVar[dict[str, Key]]  # the keys inside its braces that are particular to this kind
    usual = Rule.usual | {"delay": 0, "lasting": RECOVERY, "catching": 0, "spreading": 0}
    fields: ClassVar[tuple[RecordField, ...]] = (
        RecordField("isolation_kind", ev.NONE),  # the kind of isolation, which rules with the same effect share
        RecordField("spared_layers", 0),  # a bit for each layer whose contacts go on as before
        RecordField("release", ev.STAYS_INFECTED),  # what the end of isolation does to a case who is still infected
    )

    def __init__(self) -> None:
        self.keys = {self.name: Key(self._checked), "among": PEOPLE_KEY}
        self.inner_keys = self.settings | ISOLATION_KEYS | MOVABLE_KEYS
        self.keys_text = f"Its keys are {', '.join(self.inner_keys)}."

    def _checked(self, place: str, given: Any) -> dict[str, Any]:
        keys = self.inner_keys
        if not isinstance(given, Mapping):
            example = f"{self.name} = {{ lasting = 7 }}"
            raise InputError(f"{place} is {given!r}, but must be a table, such as {example}. {self.keys_text}")
        for name in given:
            if name not in keys:
                raise InputError(f"{place} has the unknown key {name!r}. {self.keys_text}")
        self.check_together(place, given)
        if "layer" in given and "except_layer" in given:
            raise InputError(f"{place} has layer and except_layer, which set the same thing. Give one.")
        checked = {name: keys[name].check(f"{place}.{name}", value) for name, value in given.items()}
        if checked.get("layer") == []:
            raise InputError(
                f"{place}.layer names no layer. To confine people in all of them, write except_layer = []."
            )
        return checked

    def check_together(self, place: str, given: Mapping[str, Any]) -> None:
        """Refuse a table that lacks a key, or whose keys do not go together."""

    def isolates_only_cases(self, given: Mapping[str, Any], varies: Callable[[str], bool]) -> bool:
        """Return whether all whom it isolates are infected, so that isolation can last until they recover."""
        return False

    def nouns(self, given: Mapping[str, Any]) -> dict[str, str]:
        """Return the words that its phrases need beside the values of its keys."""
        return {"whom": "them"}

    def with_qualifiers(self, values: dict[str, Any]) -> dict[str, Any]:
        return values | {name: value for name, value in values[self.name].items() if name in MOVABLE_KEYS}

    def layers(self, change: Change) -> np.ndarray:
        given, layers, place = change.values[self.name], change.network._layers, change.place(self.name)
        if "layer" in given:
            return named_layers(layers, given["layer"], f"{place}.layer")
        if given.get("except_layer"):
            return ~named_layers(layers, given["except_layer"], f"{place}.except_layer")
        return np.ones(len(layers.names) if layers else 1, bool)

    def open_choices(self, change: Change, place: str, varies: Callable[[str], bool]) -> Iterator[str]:
        def setting_varies(key: str) -> bool:
            return varies(f"{self.name}.{key}")

        given, layers = change.values[self.name], change.network._layers
        if not (self.isolates_only_cases(given, setting_varies) or setting_varies("lasting")):
            yield from _lasting_choices(given, place, has_unit=bool(change.network._origin.model_unit))
        only_detects = given.get("lasting") == 0 or given.get("catching") == given.get("spreading") == 1
        isolates = not only_detects or any(map(setting_varies, ("lasting", "catching", "spreading")))
        if isolates and layers and len(layers.names) > 1 and given.keys().isdisjoint({"layer", "except_layer"}):
            yield _layer_choice(layers.names, place)

    def record(self, change: Change, builder: PolicyBuilder) -> Fields:
        given, fields = dict(change.values[self.name]), Fields()
        if not given.get("delay"):
            given.pop("delay", None)
        if given["lasting"] in OPEN_ENDED:
            fields["lasting"] = ev.UNTIL_RECOVERY if given.pop("lasting") == RECOVERY else ev.NONE
        else:
            ticks = duration_distribution("", given["lasting"]).mean / builder.timescale.tick
            if min(ticks, builder.until) > LONGEST_ISOLATION * builder.typical_ticks:
                place = change.place(self.name)
                raise InputError(f'{place}.lasting is too long to be added up. For no end, write "forever".')
        fields |= builder.converted(self.settings | ISOLATION_KEYS, given)
        return fields | self._isolation_fields(change, builder) | super().record(change, builder)

    def _isolation_fields(self, change: Change, builder: PolicyBuilder) -> Fields:
        given, spared = change.values[self.name], as_bits(~self.layers(change))
        if "layer" in given:  # infection from outside is in none of the layers that are closed
            spared |= 1 << ev.OUTSIDE_LAYER
        # The factors of a rule that varies may differ from any other's, so it shares its kind with none.
        effect = given.get("catching", 0), given.get("spreading", 0), spared, VARIED in change.values and id(given)
        kind = builder.isolation_kinds.setdefault(effect, len(builder.isolation_kinds))
        return {"isolation_kind": kind, "spared_layers": spared}


def _lasting_choices(given: Mapping[str, Any], place: str, has_unit: bool) -> Iterator[str]:
    """Yield the question of how long a rule lasts, for one that also quarantines people who are not infected."""
    if given.get("lasting") == RECOVERY:
        raise InputError(
            f'{place} also confines people who are not infected, so it cannot last until "{RECOVERY}". '
            f'Give lasting a length of time, or "{FOREVER}".'
        )
    if "lasting" not in given:
        week = '"7d"' if has_unit else "7"
        answers = {
            f"lasting = {week}": "or another length of time",
            f'lasting = "{FOREVER}"': "they are never released",
        }
        yield choice(
            f"{place} also confines people who are not infected. Say for how long, inside its braces.", answers
        )


def _layer_choice(layers: tuple[str, ...], place: str) -> str:
    home = next((name for name in layers if name.lower() in HOME_LAYERS), layers[0])
    others = [name for name in layers if name != home]
    closed = next((name for likely in CLOSED_LAYERS for name in others if name.lower() == likely), others[0])
    answers = {
        f"layer = {json.dumps(closed, ensure_ascii=False)}": "or other layers: only those contacts stop",
        f"except_layer = {json.dumps(home, ensure_ascii=False)}": (
            "or other layers: those contacts go on, and the rest stop"
        ),
        "except_layer = []": "all contacts stop, in every layer",
    }
    return choice(f"{place} confines people, who meet in {', '.join(layers)}. Say where, inside its braces.", answers)
