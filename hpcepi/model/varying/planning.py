"""A study whose numbers vary. It is resolved once, and its plan has tables named `vary.NAME` for all its draws."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import Law, parse_length
from hpcepi.model.disease.stages import Disease
from hpcepi.model.draws.events import CERTAIN, DRAWN, FOREVER, WIDEST
from hpcepi.model.options import StudyOptions
from hpcepi.model.r0.interpolation import bearing_on_r0, level_of, make_r0_table
from hpcepi.model.r0.levels import Level
from hpcepi.model.resolving import resolve_study
from hpcepi.model.rules.policy_tables import KINDS, Ranker
from hpcepi.model.scenarios.changes import interventions_of
from hpcepi.model.scenarios.interventions import Change
from hpcepi.model.study import Study
from hpcepi.model.tables.durations import LengthTables, delay_table
from hpcepi.model.time_units import Group
from hpcepi.model.varying.names import LAYER_WEIGHT, SCENARIOS, Place, value_at, with_values
from hpcepi.model.varying.parameters import Parameter, parameters_of
from hpcepi.model.varying.stand_ins import DISEASE_LENGTHS
from hpcepi.model.varying.variation import RULE_FIELDS, Goes, Target
from hpcepi.network.graph import Network

Tables = dict[str, np.ndarray]

FIELDS = {  # of a rule or of `DRAWN`, where they are not named as the keys are
    "scale": "factor",
    "efficacy": "chance",
    "sensitivity": "chance",
    "specificity": "false_hazard",
    "isolate_after": "delay",
    "asymptomatic_infectiousness": "asymptomatic_factor",
    "importation": "import_hazard",
}
ONE_ACTION = {"scale": "scale", "efficacy": "vaccinate", "isolate_after": "isolate_after"}  # other keys qualify all
CONFINED = ("catching", "spreading")
SIZING = ("scale", "after_cases", "asymptomatic_infectiousness", "first_cases", "importation")
SUREST_BETA = 0.999  # that the plan's rates can be multiples of


def resolve_varied(network: Network, options: Group, ranker: Ranker) -> tuple[Study, list[Level], list[str]]:
    """As `resolve_study`. The study's options have each parameter's median."""
    if len(options.r0s or options.betas) > 1:
        raise InputError("With --vary there is one level of transmission. Give one R0 or beta, or vary that too.")
    parameters = parameters_of(network, options)
    for end in np.min, np.max:
        with_values(options, {own.place: end(own.values) for own in parameters}).check()
    middle = with_values(options, {own.place: own.prior.median for own in parameters})
    planned = with_values(options, {own.place: _planned(own, options) for own in parameters}, marked=True)
    study, (level,), notes = resolve_study(network, planned, ranker=ranker)

    targets, levels, names = _Targets(study, planned), study.level_tables, {own.name for own in parameters}
    own = targets.tables(parameters)
    own["level"] = np.array(min(level_of(level.model), 2.0**64) if level.model.beta != 1 else 1.0)
    moves_r0 = bool(bearing_on_r0(options, parameters))
    if options.r0 and ("r0" in names or moves_r0):
        own |= {f"r0_{name}": table for name, table in make_r0_table(network, middle, parameters)._asdict().items()}
    if "r0_logs" in own or "beta" in names:
        levels = levels._replace(beta=np.array([math.nan]), factor=np.array([math.nan]))
    if names & {"r0", "beta"} or (moves_r0 and not options.r0):
        levels = levels._replace(r0=np.array([math.nan]))
    changed = {own.place.option for own in parameters} - {LAYER_WEIGHT}
    stored = {name: getattr(middle, name) for name in changed}
    stored["vary"] = {own.name: own.prior.text for own in parameters}
    tables = study.tables._replace(levels=levels, events=study.event_tables._replace(history=targets.history), vary=own)
    return Study(network, replace(study.options, **stored), tables), [level], notes


def _planned(parameter: Parameter, options: StudyOptions) -> float:
    """The value that the plan is made for: one that leaves room for all the others."""
    place, values = parameter.place, parameter.values
    if place.option == "beta":
        return min(parameter.prior.median, SUREST_BETA)
    if place.option == "delay" and place.part in ("", "mean", "scale"):
        return float(values.min())
    is_sizing = (place.key if place.option == SCENARIOS else place.option) in SIZING
    return (
        float(values.max())
        if is_sizing or (place.option == "r0" and not options.is_geometric)
        else parameter.prior.median
    )


def _hazards(chances: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.asarray(np.minimum(-np.log1p(-chances), WIDEST))


class _Targets:
    """It finds where each parameter goes, and gives the lengths that vary a place in the study's `tables`."""

    def __init__(self, study: Study, options: StudyOptions) -> None:
        self.study, self.options = study, options
        self.history, self.policies = study.event_tables.history, study.event_tables.policies
        self.subticks_per_tick = study.event_tables.subticks_per_tick
        self.bank = LengthTables(study.tick / self.subticks_per_tick, self.subticks_per_tick == 1)
        live = (own.live for own in interventions_of(study.contacts, options))
        self.rules = [sorted(own, key=lambda rule: KINDS[rule[0]]) for own in live]
        self.targets, self.converted = list[Target](), dict[int, np.ndarray]()

    def tables(self, parameters: list[Parameter]) -> Tables:
        by_law, model = defaultdict[Place, dict[int, Parameter]](dict), Disease.of(self.options)
        for number, own in enumerate(parameters):
            if own.place.is_length:
                by_law[own.place._replace(part="")][number] = own
            else:
                self._add_number(number, own.place, own.values)
        laws = {place: self._laws(parts) for place, parts in by_law.items()}
        for place, parts in by_law.items():
            self._add_law(place, list(parts), laws[place])
        periods = laws.get(Place("infectious_period"), [model.period] if model.period else [])
        return {
            **{f"values_{number}": own.values for number, own in enumerate(parameters)},
            **{f"converted_{number}": np.asarray(values, float) for number, values in self.converted.items()},
            "joint": np.array([own.prior.is_joint for own in parameters]),
            "are_times": np.array([own.place.is_time for own in parameters]),
            "targets": np.array(self.targets, np.int64),
            "bank": self._joined_bank(),
            **self._delays(laws.get(Place("delay"), [model.law] if model.law else []), periods),
        }

    def _rules_with(self, place: Place) -> Iterator[tuple[int, int]]:
        """Each scenario and rule that a number of a change is in."""
        values = self.options.scenarios[place.scenario][place.change]
        wanted = place.rule or ONE_ACTION.get(place.key)

        def has_it(action: str, change: Change) -> bool:
            return change.values is values and wanted in (None, action)

        for scenario, rules in enumerate(self.rules):
            yield from ((scenario, row) for row, rule in enumerate(rules) if has_it(*rule))

    def _add_number(self, number: int, place: Place, values: np.ndarray) -> None:
        key = place.key or place.option
        field = FIELDS.get(key, key)
        if place.option == LAYER_WEIGHT:
            assert self.study.contacts._layers
            field = "weight"
            self.targets.append(Target(number, Goes.TO_LAYER, column=self.study.contacts._layers.names.index(key)))
        elif key in ("r0", "beta"):
            self.targets.append(Target(number, Goes.NOWHERE))
        elif place.option != SCENARIOS:
            field = "first_hazard" if key == "first_cases" and values.max() < 1 else field
            self.targets.append(Target(number, Goes.TO_MODEL, column=(DRAWN.names or ()).index(field)))
        elif key in CONFINED:
            for scenario, row in self._rules_with(place):
                kind = int(self.policies[scenario].rules["confinement"][row])
                self.targets.append(Target(number, Goes.TO_CONFINEMENT, scenario, kind, CONFINED.index(key)))
        else:
            field = {"lasting": "open_for", "after_cases": "threshold" if place.rule else key}.get(key, field)
            column = RULE_FIELDS.index(field)
            self.targets += [Target(number, Goes.TO_RULE, *own, column) for own in self._rules_with(place)]
        self.converted[number] = self._as_field(field, values)

    def _as_field(self, field: str, values: np.ndarray) -> np.ndarray:
        exact = np.minimum(values / self.bank.tick, FOREVER - 1)
        ticks = np.floor(exact + 1e-6) if self.bank.in_steps else np.rint(exact)
        match field:
            case "chance" | "coverage" | "asymptomatic" | "reporting":
                return np.asarray(np.rint(values * CERTAIN))
            case "false_hazard":
                return _hazards(1 - values)
            case "first_hazard":
                return _hazards(values)
            case "import_hazard":
                highest = float(_hazards(values.max()))
                per_tick = self.history.import_hazard / highest if highest else 0
                return np.asarray(_hazards(values) * per_tick)
            case "start" | "first":
                return np.asarray(self.bank.fractional_ticks(values) + self.options.temporal)
            case "end":
                return np.asarray(ticks + self.options.temporal)
            case "open_for":
                return self.bank.fractional_ticks(values)
            case "look_back":
                return np.asarray(ticks)
            case "within":
                return self.bank.ticks_spanning(values)
            case "every" if exact.min() < 1:
                raise InputError("--vary makes a test's every too short: at most one round fits a step.")
        return np.asarray(exact) if field == "every" else values

    def _laws(self, parts: dict[int, Parameter]) -> list[Law]:
        """One for each choice of its parts. Their converted values add up to its place among these."""
        places, choices, stride = [own.place for own in parts.values()], list[np.ndarray](), 1
        for number, own in reversed(parts.items()):
            values, numbers = np.unique(own.values, return_inverse=True)
            self.converted[number], stride = numbers * stride, stride * len(values)
            choices.insert(0, values)
        name = f"With --vary {next(iter(parts.values())).name}, a law"
        each = (with_values(self.options, dict(zip(places, own, strict=True))) for own in itertools.product(*choices))
        return [parse_length(name, value_at(own, places[0])) for own in each]

    def _add_law(self, place: Place, numbers: list[int], laws: list[Law]) -> None:
        if place.option == "delay":
            self.targets += [Target(number, Goes.TO_DELAYS) for number in numbers]
            return
        first, *_ = map(self.bank.add, laws)
        self.converted[numbers[0]] += first
        row = self._own_row(place) if place.option == SCENARIOS else DISEASE_LENGTHS.index(place.option)
        self.targets += [Target(number, Goes.TO_LENGTH, row=row) for number in numbers]

    def _own_row(self, place: Place) -> int:
        """A new one among the lengths, since rules share those that are alike."""
        row, lengths = len(self.history.lengths), self.history.lengths
        self.history = self.history._replace(lengths=np.append(lengths, np.zeros(1, lengths.dtype)))
        for scenario, rule in self._rules_with(place):
            self.policies[scenario].rules[FIELDS.get(place.key, place.key)][rule] = row
        return row

    def _joined_bank(self) -> np.ndarray:
        """Its rows. Their tables go after those of the study."""
        (rows, hazards, ticks), history = self.bank.arrays(), self.history
        rows["first"] += len(history.length_ticks)
        self.history = history._replace(
            length_hazards=np.append(history.length_hazards, hazards),
            length_ticks=np.append(history.length_ticks, ticks),
        )
        return np.array(rows.tolist(), float).reshape(-1, 4)

    def _delays(self, laws: list[Law], periods: list[Law]) -> Tables:
        """End to end. Each law has one hazard more than it has delays, so those are padded."""
        longest = max((float(own.time_at(np.array([WIDEST]))[0]) for own in periods), default=math.inf)
        longest = min(longest, self.options.until or math.inf)
        each = [delay_table(law, longest, self.study.tick, self.subticks_per_tick) for law in laws]
        hazards = [own.hazards for own in each] or [np.zeros(0)]
        return {
            "delays": np.concatenate([np.zeros(0, np.int64), *(np.append(own.ticks, 0) for own in each)]),
            "delay_hazards": np.concatenate(hazards),
            "delay_starts": np.cumsum([0, *map(len, hazards)]),
        }
