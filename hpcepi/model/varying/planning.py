"""Resolving a study whose numbers vary. That is done once, and its tables then serve for every draw."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from hpcepi.errors import InputError
from hpcepi.model.disease.distributions import Distribution, duration_distribution
from hpcepi.model.disease.stages import Disease
from hpcepi.model.draws.events import WIDEST
from hpcepi.model.options import StudyOptions
from hpcepi.model.parameters import PARAMETERS, STAGE_DURATIONS
from hpcepi.model.r0.interpolation import bearing_on_r0, level_of, make_r0_table
from hpcepi.model.r0.levels import Level
from hpcepi.model.resolving import resolve_study
from hpcepi.model.rules.base import COMMON_KEYS, Ranker
from hpcepi.model.rules.registry import RULES
from hpcepi.model.scenarios.changes import interventions_of
from hpcepi.model.scenarios.interventions import VARIED, DrawnRange
from hpcepi.model.study import Study
from hpcepi.model.tables.durations import DelayTable, DurationTables, delay_table
from hpcepi.model.tables.events import timescale_of
from hpcepi.model.time_units import Group
from hpcepi.model.varying.names import LAYER_WEIGHT, SCENARIOS, Place, value_at, with_values
from hpcepi.model.varying.parameters import VariedParameter, parameters_of
from hpcepi.model.varying.variation import ParameterTable, ParameterTarget, VariationTables
from hpcepi.network.graph import Network

GREATEST_PLANNED_BETA = 0.999  # above which rates are too near infinity for others to be their multiples


def resolve_varied(network: Network, options: Group, ranker: Ranker) -> tuple[Study, list[Level], list[str]]:
    """Do what `resolve_study` does, for options with `vary`. The study's options have each parameter's median."""
    if len(options.r0s or options.betas) > 1:
        raise InputError("With --vary there is one level of transmission. Give one R0 or beta, or vary that too.")
    parameters = parameters_of(network, options)
    for end in np.min, np.max:
        with_values(options, {parameter.place: end(parameter.values) for parameter in parameters}).check()
    medians = with_values(options, {parameter.place: parameter.prior.median for parameter in parameters})
    planned = _planned_options(options, parameters)
    study, (level,), notes = resolve_study(network, planned, ranker=ranker)

    builder, levels = _VariationBuilder(study, planned), study.level_tables
    variation = builder.tables(parameters, min(level_of(level.model), 2.0**64) if level.model.beta != 1 else 1.0)
    names, moves_r0 = {parameter.name for parameter in parameters}, bool(bearing_on_r0(options, parameters))
    if options.r0 and ("r0" in names or moves_r0):
        variation = variation._replace(r0=make_r0_table(network, medians, parameters))
    differs_by_draw = np.array([math.nan])
    if variation.r0 or "beta" in names:
        levels = levels._replace(beta=differs_by_draw, factor=differs_by_draw)
    if names & {"r0", "beta"} or (moves_r0 and not options.r0):
        levels = levels._replace(r0=differs_by_draw)

    changed = {parameter.place.option for parameter in parameters} - {LAYER_WEIGHT}
    stored = {name: getattr(medians, name) for name in changed}
    stored["vary"] = {parameter.name: parameter.prior.text for parameter in parameters}
    events = study.event_tables._replace(history=builder.history)
    tables = study.tables._replace(levels=levels, events=events, vary=variation)
    return Study(network, replace(study.options, **stored), tables), [level], notes


def _planned_options(options: Group, parameters: list[VariedParameter]) -> Group:
    """Return the options that the plan is made for. Each change in which a number varies is told its range."""
    planned = with_values(options, {parameter.place: _planned_value(parameter, options) for parameter in parameters})
    for _, place, prior in parameters:
        if place.option == SCENARIOS:
            ranges = planned.scenarios[place.scenario][place.change].setdefault(VARIED, {})
            ranges[place.rule, place.key] = DrawnRange(float(prior.values.min()), float(prior.values.max()))
    return planned


def _planned_value(parameter: VariedParameter, options: StudyOptions) -> float:
    """Return the value that the plan is made for, which leaves room for all the others."""
    place, values = parameter.place, parameter.values
    if place.option == "beta":
        return min(parameter.prior.median, GREATEST_PLANNED_BETA)
    if place.option == "delay" and place.part in ("", "mean", "scale"):
        return float(values.min())
    if place.option == "r0":
        needs_greatest = not options.is_geometric
    elif place.option == SCENARIOS:
        needs_greatest = place.declared_key.plans_for_greatest
    else:
        needs_greatest = place.option != LAYER_WEIGHT and PARAMETERS[place.option].plans_for_greatest
    return float(values.max()) if needs_greatest else parameter.prior.median


class _VariationBuilder:
    """Works out where the draws of each parameter go. Durations that vary are added to the study's `history`."""

    def __init__(self, study: Study, options: StudyOptions) -> None:
        self.history = study.event_tables.history
        self._study, self._options = study, options
        self._timescale = timescale_of(study.contacts, options, study.tick)
        self._durations = DurationTables(self._timescale.tick, self._timescale.in_steps)
        self._actions = [  # of each scenario, in the order of its rules
            sorted(intervention.live, key=lambda action: RULES[action[0]].number)
            for intervention in interventions_of(study.contacts, options)
        ]

    def tables(self, parameters: list[VariedParameter], planned_level: float) -> VariationTables:
        tables, parts_of = dict[Place, ParameterTable](), defaultdict[Place, list[VariedParameter]](list)
        for parameter in parameters:
            if parameter.place.is_duration:
                parts_of[parameter.place.whole()].append(parameter)
            else:
                tables[parameter.place] = self._number_table(parameter)
        choices = {place: self._distributions(parts) for place, parts in parts_of.items()}
        for place, parts in parts_of.items():
            tables |= self._part_tables(place, parts, choices[place])
        disease = Disease.of(self._options)
        delays = choices.get(Place("delay"), [disease.delay] if disease.delay else [])
        periods = choices.get(Place("infectious_period"), [disease.period] if disease.period else [])
        in_order = [tables[parameter.place] for parameter in parameters]
        return VariationTables(in_order, planned_level, self._joined_durations(), *self._joined_delays(delays, periods))

    def _rules_with(self, place: Place) -> np.ndarray:
        """Return the scenario and the row of each rule that a key of a change bears on."""
        change_values = self._options.scenarios[place.scenario][place.change]

        def takes_key(name: str) -> bool:
            return name == place.rule if place.rule else place.key in RULES[name].keys | COMMON_KEYS

        rules = [
            (scenario, row)
            for scenario, actions in enumerate(self._actions)
            for row, (name, change) in enumerate(actions)
            if change.values is change_values and takes_key(name)
        ]
        return np.array(rules, np.int64).reshape(-1, 2)

    def _number_table(self, parameter: VariedParameter) -> ParameterTable:
        place, values = parameter.place, parameter.values
        if place.option == LAYER_WEIGHT:
            assert self._study.contacts._layers
            layer = self._study.contacts._layers.names.index(place.key)
            return _table_of(parameter, ParameterTarget.LAYER, values)._replace(row=layer)
        if place.option == SCENARIOS:
            field = place.declared_key.field
            assert field
            table = _table_of(parameter, ParameterTarget.RULE, field.convert(values, self._timescale))
            return table._replace(field=field.name, rules=self._rules_with(place))
        converted = {field.name: field.convert(values, self._timescale) for field in PARAMETERS[place.option].fields}
        if not converted:
            return _table_of(parameter, ParameterTarget.NONE, values)
        in_use = max(converted, key=lambda name: converted[name].any())
        return _table_of(parameter, ParameterTarget.NUMBER, converted[in_use])._replace(field=in_use)

    def _distributions(self, parts: list[VariedParameter]) -> list[Distribution]:
        """Return the distribution for each choice of the values of its parts. The last part changes fastest."""
        places, name = [part.place for part in parts], f"With --vary {parts[0].name}, a distribution"
        choices = itertools.product(*(np.unique(part.values) for part in parts))
        each = (with_values(self._options, dict(zip(places, choice, strict=True))) for choice in choices)
        return [duration_distribution(name, value_at(options, places[0])) for options in each]

    def _part_tables(
        self, place: Place, parts: list[VariedParameter], distributions: list[Distribution]
    ) -> dict[Place, ParameterTable]:
        """Return the tables of the parts of one distribution, whose converted values add up to a choice of it."""
        target, row, first = ParameterTarget.DELAYS, 0, 0
        if place.option != "delay":
            target, (first, *_) = ParameterTarget.DURATION, map(self._durations.add, distributions)
            row = self._new_row(place) if place.option == SCENARIOS else STAGE_DURATIONS.index(place.option)
        tables, stride = dict[Place, ParameterTable](), len(distributions)
        for part in parts:
            distinct, ranks = np.unique(part.values, return_inverse=True)
            stride //= len(distinct)
            tables[part.place] = _table_of(part, target, first + ranks * stride)._replace(row=row)
            first = 0
        return tables

    def _new_row(self, place: Place) -> int:
        """Give a rule's duration a row to itself, since rules otherwise share those that are alike."""
        durations, field = self.history.durations, place.declared_key.field
        assert field
        self.history = self.history._replace(durations=np.append(durations, np.zeros(1, durations.dtype)))
        for scenario, row in self._rules_with(place):
            self._study.event_tables.policies[scenario].rules[field.name][row] = len(durations)
        return len(durations)

    def _joined_durations(self) -> np.ndarray:
        """Return the rows of the durations that can be drawn, and put their tables after those of the study."""
        (rows, hazards, ticks), history = self._durations.arrays(), self.history
        rows["first"] += len(history.duration_ticks)
        self.history = history._replace(
            duration_hazards=np.append(history.duration_hazards, hazards),
            duration_ticks=np.append(history.duration_ticks, ticks),
        )
        return rows

    def _joined_delays(self, delays: list[Distribution], periods: list[Distribution]) -> tuple[DelayTable, np.ndarray]:
        """Return the tables of these delays end to end, and where each starts."""
        if not delays:
            return DelayTable(), np.zeros(2, np.int64)
        longest = max((float(period.time_at(np.array([WIDEST]))[0]) for period in periods), default=math.inf)
        longest, subticks = min(longest, self._options.until or math.inf), self._study.event_tables.subticks_per_tick
        tables = [delay_table(delay, longest, self._study.tick, subticks) for delay in delays]
        ticks = [np.append(table.ticks, 0) for table in tables]  # padded, since a table has one more hazard than delays
        joined = DelayTable(np.concatenate(ticks), np.concatenate([table.hazards for table in tables]))
        return joined, np.cumsum([0, *map(len, ticks)])


def _table_of(parameter: VariedParameter, target: ParameterTarget, converted: np.ndarray) -> ParameterTable:
    prior = parameter.prior
    return ParameterTable(prior.values, prior.is_joint, parameter.place.is_time, target, np.asarray(converted, float))
