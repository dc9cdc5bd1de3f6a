"""What the changes of a scenario come to on a network. Every engine is given this one form."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.rules.keys import COUNT, RULES, SHARED_KEYS, names, rule_check
from hpcepi.network.graph import Network, exposures_of
from hpcepi.network.layers import named_layers
from hpcepi.network.people import find_people, group_numbers
from hpcepi.network.timeline import Timeline
from hpcepi.options.durations import DURATION
from hpcepi.options.kinds import CHANCE, FACTOR, Check

EVERYONE = "everyone"
ACTIONS = ("without", "scale", "vaccinate", "isolate_after", *RULES)
TIMING = {"start", "end", "after_cases"}
ALIKE = np.ones(1)
NOBODY = np.zeros(1, bool)
VARIED = "varied"  # marks a change with a number that is drawn for each sample
REPLACES = "replaces"  # lists the baseline's actions that a change replaces, each as its change's place and its key
SPARES_NAMED = "spares_named"  # marks a change that vaccinates or removes a named first case, who stays a case


class Change(NamedTuple):
    """One change of a scenario, whose values have been checked."""

    network: Network
    scenario: str
    values: dict[str, Any]
    named: np.ndarray = NOBODY  # whether each person is a named first case, or one value for all
    stream: int = 0  # of a live action's draws, among those of its kind
    coverage_stream: int = 0  # of the draws of who takes part in it

    def people(self, key: str) -> np.ndarray:
        """Whether a key names each person. One that is left out names everyone."""
        given = self.values.get(key)
        if given is None or (given == [EVERYONE] and EVERYONE not in self.network.labels):
            return np.ones(len(self.network), bool)
        named = find_people(self.network, given, place_of(self.scenario, key))
        return np.isin(np.arange(len(self.network)), named)

    def contacts(self) -> np.ndarray:
        """Whether its `scale` can act on each contact."""
        network, scenario, values = self.network, self.scenario, self.values
        scaled = np.ones(len(network.edges), bool)
        if "among" in values:
            scaled &= self.people("among")[network.edges].all(axis=1)
        if "involving" in values:
            scaled &= self.people("involving")[network.edges].any(axis=1)
        if "between" in values:
            ends = group_numbers(network, values["between"], place_of(scenario, "between"))[1][network.edges]
            scaled &= ends[:, 0] != ends[:, 1]
        if not scaled.any():
            keys = " and ".join(key for key in ("between", "among", "involving") if key in values)
            fault = f"matches no contact. A contact must join two people who meet {keys}"
            raise InputError(f"{place_of(scenario, 'scale')} {fault if keys else 'has no contacts to act on'}.")
        return scaled

    def layers(self) -> np.ndarray | None:
        """Whether its `scale` acts in each layer; None if that is in all."""
        network, scenario, values = self.network, self.scenario, self.values
        keys = [key for key in ("layer", "except_layer") if key in values]
        if not keys:
            return None
        if len(keys) > 1:
            raise InputError(f"{place_of(scenario, 'layer')} and except_layer set the same thing. Give one.")
        chosen = named_layers(network._layers, values[keys[0]], place_of(scenario, keys[0])) == (keys == ["layer"])
        exposures = exposures_of(network)
        assert exposures
        if not (chosen[exposures.numbers] & self.contacts()[exposures.contacts]).any():
            raise InputError(f"{place_of(scenario, 'scale')} matches no contact, with that {keys[0]}.")
        return np.asarray(chosen)

    def spared_layers(self, rule: str) -> np.ndarray:
        """Whether the contacts of each layer go on as before for someone whom one of its rules confines."""
        settings, layers, place = self.values[rule], self.network._layers, place_of(self.scenario, rule)
        if "layer" in settings:
            return ~named_layers(layers, settings["layer"], f"{place}.layer")
        if settings.get("except_layer"):
            return named_layers(layers, settings["except_layer"], f"{place}.except_layer")
        return np.zeros(len(layers.names) if layers else 0, bool)

    def is_live(self, action: str) -> bool:
        """Whether one of its actions must be followed as an outbreak goes on."""
        return action in ACTIONS and not self._is_fixed(action)

    def _is_fixed(self, action: str) -> bool:
        """Whether one of its actions can be settled before an outbreak, as a chance of immunity, a cap or a factor."""
        if action in RULES or VARIED in self.values or not TIMING.isdisjoint(self.values):
            return False
        if self.values.get("coverage", 1) == 1:
            return True
        acts_alone = sum(key in self.values for key in ACTIONS) == 1
        if action == "without":  # a named case who may be removed is no chance of immunity
            return acts_alone and not (self.people("without") & self.named).any()
        return acts_alone and action == "vaccinate"


class Intervention(NamedTuple):
    susceptible: np.ndarray  # each person's chance of not being immune; 0 for someone who is removed
    longest: np.ndarray  # infectious period of each person
    factors: np.ndarray  # on the exposure of each contact, or one for all
    present: np.ndarray  # each person's chance of not being removed
    layer_factors: np.ndarray = ALIKE  # a further one on each exposure of a layered network, or one for all
    live: tuple[tuple[str, Change], ...] = ()  # the actions that are followed as an outbreak goes on

    @classmethod
    def none(cls, network: Network) -> Self:
        return cls(np.ones(len(network)), np.full(len(network), math.inf), np.ones(1), np.ones(len(network)))

    def with_actions(self, actions: Iterable[tuple[str, Change]]) -> "Intervention":
        """Changes add up: factors multiply, vaccines are independent chances, and the shortest period holds."""
        changed = self
        for key, change in actions:
            if change.is_live(key):
                changed = changed._replace(live=(*changed.live, (key, change)))
            elif apply := KEYS[key].apply:
                changed = apply(changed, change)
        are_alike = (changed.factors == changed.factors[:1]).all()
        return changed._replace(factors=changed.factors[:1]) if are_alike else changed

    def by_exposure(self, network: Network) -> np.ndarray:
        """All its factors: on each record if there are time stamps, else on each contact in each layer; or on all."""
        timeline = network._timeline
        exposures = timeline if isinstance(timeline, Timeline) else network._layers
        factors = self.factors[exposures.contacts] if exposures and len(self.factors) > 1 else self.factors
        return np.asarray(factors * self.layer_factors)

    def by_contact(self, network: Network) -> np.ndarray:
        """All its factors, on each contact's exposures together; or on all."""
        layers = exposures_of(network)
        if layers is None or self.layer_factors is ALIKE:
            return self.factors
        return np.asarray(self.factors * (layers.totals(self.layer_factors) / layers.totals()))


def place_of(scenario: str, key: str) -> str:
    return f"In the scenario {scenario!r}, {key}"


def _remove(before: Intervention, change: Change) -> Intervention:
    """A named first case stays a case, so it is their contacts that are removed."""
    removed, factors = change.people("without"), before.factors
    staying = 1 - removed * change.values.get("coverage", 1)
    if (removed_cases := removed & change.named).any():
        factors = factors * ~removed_cases[change.network.edges].any(axis=1)
    return before._replace(susceptible=before.susceptible * staying, present=before.present * staying, factors=factors)


def _vaccinate(before: Intervention, change: Change) -> Intervention:
    protection = change.people("vaccinate") * change.values.get("efficacy", 1) * change.values.get("coverage", 1)
    return before._replace(susceptible=before.susceptible * (1 - protection))


def _isolate(before: Intervention, change: Change) -> Intervention:
    longest = np.where(change.people("among"), change.values["isolate_after"], math.inf)
    return before._replace(longest=np.minimum(before.longest, longest))


def _scale(before: Intervention, change: Change) -> Intervention:
    scaled, scale, layers = change.contacts(), change.values["scale"], change.layers()
    if layers is not None and (exposures := exposures_of(change.network)):
        factors = np.where(scaled[exposures.contacts] & layers[exposures.numbers], scale, 1)
        return before._replace(layer_factors=before.layer_factors * factors)
    return before._replace(factors=before.factors * (scale if scaled.all() else np.where(scaled, scale, 1)))


class Key(NamedTuple):
    """A key that a change may have. Either it acts, or it qualifies others that do."""

    check: Check
    apply: Callable[[Intervention, Change], Intervention] | None = None
    qualifies: tuple[str, ...] = ()


KEYS = {
    "without": Key(names, _remove),
    "scale": Key(FACTOR.check, _scale),
    "between": Key(lambda _, column: str(column), qualifies=("scale",)),
    "among": Key(names, qualifies=("scale", "isolate_after", *RULES)),
    "involving": Key(names, qualifies=("scale",)),
    "layer": Key(names, qualifies=("scale",)),
    "except_layer": Key(names, qualifies=("scale",)),
    "vaccinate": Key(names, _vaccinate),
    "efficacy": Key(CHANCE.check, qualifies=("vaccinate",)),
    "isolate_after": Key(DURATION.check, _isolate),
    **{rule: Key(rule_check(rule)) for rule in RULES},
    **{key: Key(SHARED_KEYS[key], qualifies=ACTIONS) for key in ("coverage", "start", "end", "replace")},
    "after_cases": Key(COUNT, qualifies=ACTIONS),
    "lasting": Key(DURATION.check, qualifies=("after_cases", "start")),
}


def actions_in(change: dict[str, Any]) -> list[str]:
    """The keys of a change that act, and do not only qualify others."""
    return [key for key in change if key in KEYS and not KEYS[key].qualifies]
