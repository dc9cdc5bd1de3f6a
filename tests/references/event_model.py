"""The model of one scenario, read from a table of contacts and the keywords of `simulate_outbreaks`.

Nothing here comes from hpcepi, so a mistake in making the kernel's tables shows as a difference from the reference.
It reads the forms that the tests write, checks nothing, and leaves out `r0`, `risk` and `vary`.

Times are counted from the outbreak's start in *subticks*. In steps, a subtick is a step. On time-stamped contacts, or
under a distribution of delays, it is 1/72,000 of a tick.
"""

import itertools
import math
import operator
import re
from collections import Counter, defaultdict
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
COMPARISONS = {"=": operator.eq, "!=": operator.ne, ">=": lambda text, limit: float(text) >= float(limit)}
SUBTICKS_PER_TICK = 72_000
FEWEST_RANDOM_STARTS = 4096
GENERATIONS_IN_A_LOOP = 200  # after which an outbreak is stopped, without `until`

REACTIONS = ("isolate", "test", "trace", "close")
ACTIONS = ("scale", "without", "vaccinate", "isolate_after", *REACTIONS)  # in the order that numbers their draws
QUALIFIERS = ("among", "coverage", "start", "end", "replace")  # which may stand inside a reaction, or beside it
WINDOW_KEYS = ("start", "end", "lasting")


def read_time(given, unit_seconds):
    """Return a number, or a text such as `36h`, as an exact number of the contacts' units of time."""
    number, unit = re.fullmatch(r"(-?[\d.]+)([a-z]*)", str(given)).groups()
    return Fraction(number) * SECONDS[unit] / unit_seconds if unit else Fraction(number)


def hazard_of(chance):
    return -math.log1p(-chance) if chance < 1 else math.inf


def as_list(given):
    return given if isinstance(given, list) else [given]


class Distribution:
    """The distribution of a duration, in the contacts' unit of time."""

    def __init__(self, given, unit_seconds):
        self.family, _, text = given.partition(":") if ":" in str(given) else ("fixed", "", str(given))
        pairs = [(text, 1)] if self.family == "fixed" else [pair.split("=") for pair in text.split(",")]
        self.is_listed = self.family in ("fixed", "tabulated")
        if self.is_listed:
            self.chances = {read_time(time, unit_seconds): float(chance) for time, chance in pairs}
            self.mean = sum(time * Fraction(str(chance)) for time, chance in self.chances.items())
        else:
            parameters = {name: read_time(time, unit_seconds) for name, time in pairs}
            self.mean, self.sd = parameters["mean"], parameters.get("sd", parameters["mean"])
            self._gamma = {"a": float(self.mean / self.sd) ** 2, "scale": float(self.sd**2 / self.mean)}

    def survival(self, times):
        """Return the chance that the duration exceeds each time."""
        if self.is_listed:
            return sum(chance * (float(time) > times) for time, chance in self.chances.items())
        if self.family == "geometric":
            return float(1 - 1 / self.mean) ** np.floor(times)
        assert self.family in ("exponential", "gamma")
        return stats.gamma.sf(times, **self._gamma)

    def time_at(self, hazard):
        """Return the time at which the cumulative hazard passes this value."""
        if self.is_listed:
            return min(time for time in self.chances if self.survival(float(time)) < math.exp(-hazard))
        if self.family == "geometric":
            return 1 + math.floor(hazard / hazard_of(1 / self.mean))
        return stats.gamma.isf(math.exp(-hazard), **self._gamma)

    def time_survived(self, start, end):
        """Return the integral of the survival function from `start` to `end`."""
        middles = float(start) + float(end - start) * (np.arange(256) + 0.5) / 256
        return float(end - start) * self.survival(middles).mean()


class Exposure(NamedTuple):
    """One time-stamped record, or a static contact in one layer. If it is undirected, the lower number comes first."""

    one: int
    other: int
    time: Fraction | None  # since the first record
    layer: str | None
    weight: float


class Action:
    """One action of a change in a scenario, such as its `scale` or its `trace`."""

    def __init__(self, kind, change, model):
        self.kind, self.change, self.model = kind, change, model
        self.settings = change[kind] if kind in REACTIONS else {}  # the keys inside a reaction's braces
        self.qualifiers = change | {key: self.settings[key] for key in QUALIFIERS if key in self.settings}
        self.coverage = self.qualifiers.get("coverage", 1)
        self.among = model.people_named(self.qualifiers.get("among", "everyone"))
        self.chosen = model.people_named(change[kind]) if kind in ("without", "vaccinate") else self.among
        if kind == "scale" and "involving" in change:
            self.chosen = model.people_named(change["involving"])
        self.stream = self.coverage_stream = None  # the numbers of its draws, if it is live

    @cached_property
    def is_live(self):
        """Whether it is followed as the outbreak goes on. The other actions are settled before the start."""
        if self.kind in REACTIONS or self.qualifiers.keys() & {"start", "end", "after_cases"}:
            return True
        if self.coverage == 1:
            return False
        is_alone = len(self.change.keys() & ACTIONS) == 1
        removes_no_named_case = self.kind == "without" and not self.chosen & self.model.named_cases
        return not (is_alone and (self.kind == "vaccinate" or removes_no_named_case))

    def scales(self, one, other, layer, takes_part):
        """Return whether a `scale` acts on a contact, given a function that says who of the chosen takes part."""
        change = self.change
        taking_part = [person in self.chosen and takes_part(person) for person in (one, other)]
        if not (any(taking_part) if "involving" in change else all(taking_part)) or not {one, other} <= self.among:
            return False
        if "between" in change and len({self.model.attribute(change["between"], end) for end in (one, other)}) == 1:
            return False
        return acts_in_layer(change, layer)


def acts_in_layer(keys, layer):
    """Return whether the keys `layer` and `except_layer` include this layer. Infection from outside has none."""
    if "layer" in keys:
        return layer in as_list(keys["layer"])
    return layer not in as_list(keys.get("except_layer", []))


class Model:
    """The people, contacts, clock, disease and actions of one scenario. People are numbered in order of their labels.

    Under a distribution of delays, `delay_tick` is the tick that hpcepi chose.
    """

    def __init__(self, contacts, options, scenario, level=0, delay_tick=None):
        self.options, self.level = options, level
        self.is_timed, self.is_directed = "time" in contacts, options.get("directed", False)
        self.in_steps = not (self.is_timed or "delay" in options)
        self._read_people(contacts)
        self._read_exposures(contacts)
        self._set_clock(delay_tick)
        self.all_scenarios = {name: self._actions_in(name) for name in ("baseline", *options["scenarios"])}
        self.actions = self.all_scenarios[scenario]

    # People.

    def _read_people(self, contacts):
        roster = self.options.get("people", pd.DataFrame({"id": []})).astype(str)
        in_contacts = {*contacts["from"].astype(str), *contacts["to"].astype(str)}
        self._roster = {row["id"]: row for row in roster.to_dict("records")}
        self.labels = in_label_order(in_contacts | self._roster.keys())
        self.people = range(len(self.labels))
        self.candidates = sorted(self.people_named(self.options.get("sources", list(in_contacts))))
        self.named_cases = self.people_named(self.options.get("infected", []))
        if "sources" in self.options and len(self.candidates) == 1 and self.options.get("first_cases", 1) == 1:
            self.named_cases = set(self.candidates)

    def attribute(self, name, person, otherwise=""):
        return self._roster.get(self.labels[person], {}).get(name, otherwise)

    def people_named(self, given):
        """Return the people of a list of labels, of a condition such as `age>=3`, or of `everyone`."""
        if isinstance(given, list):
            return {self.labels.index(str(label)) for label in given}
        if given == "everyone":
            return set(self.people)
        name, comparison, value = re.fullmatch(r"(\w+)(=|!=|>=)(.+)", given).groups()
        texts = {person: self.attribute(name, person) for person in self.people}
        return {person for person, text in texts.items() if text and COMPARISONS[comparison](text, value)}

    def group_number(self, name, person):
        """Return the place of someone's value among the values of an attribute, or None if theirs is blank."""
        values = in_label_order({self.attribute(name, anyone) or "(none)" for anyone in self.people})
        return values.index(value) if (value := self.attribute(name, person)) else None

    @cached_property
    def people_by_degree(self):
        """Everyone, from the greatest total weight of contacts to the least. A tie goes to the earlier label."""
        degrees = Counter()
        for exposure in self.exposures:
            degrees[exposure.one] += exposure.weight
            degrees[exposure.other] += 0 if self.is_directed else exposure.weight
        return sorted(self.people, key=lambda person: -round(degrees[person], 6))

    # Contacts.

    def _read_exposures(self, contacts):
        options, weights = self.options, defaultdict(list)
        self.is_dated = self.is_timed and pd.api.types.is_datetime64_any_dtype(contacts["time"])
        self.unit_seconds = 1 if self.is_dated else read_time(options.get("time_unit", 0), 1)
        self.first_stamp = contacts["time"].min() if self.is_timed else None
        for row in contacts.to_dict("records"):
            pair = [self.labels.index(str(row[end])) for end in ("from", "to")]
            time = self._since_first_stamp(row["time"]) if self.is_timed else None
            place = (*(pair if self.is_directed else sorted(pair)), time, row.get("layer"))
            weights[place].append(row[options["weight"]] if "weight" in options else 1)
        if not self.is_timed:  # repeated rows are one contact
            weights = {place: [sum(rows) if "weight" in options else 1] for place, rows in weights.items()}
        layer_weights = dict(pair.split("=") for pair in options.get("layer_weight", "").split(",") if pair)
        self.exposures = sorted(
            Exposure(one, other, time, layer, weight * float(layer_weights.get(layer, 1)))
            for (one, other, time, layer), rows in weights.items()
            for weight in rows
        )

    def _since_first_stamp(self, moment):
        if self.is_dated:
            return Fraction((pd.Timestamp(moment) - self.first_stamp).total_seconds())
        return Fraction(str(moment)) - Fraction(str(self.first_stamp))

    def meetings(self, person, onward_only=False):
        """Return someone's exposures, each with the other person, in the order in which the draws go through them."""
        meetings = [(exposure, exposure.other) for exposure in self.exposures if exposure.one == person]
        if not (onward_only and self.is_directed):
            meetings += [(exposure, exposure.one) for exposure in self.exposures if exposure.other == person]
        return sorted(meetings, key=lambda meeting: (meeting[0].time, meeting[1])) if self.is_timed else meetings

    def rate(self, exposure, source, target):
        """Return an exposure's hazard before any change or, under a distribution of delays, its factor on that."""
        personal = float(self.attribute("infectiousness", source, 1)) * float(
            self.attribute("susceptibility", target, 1)
        )
        hazard = 1 if "delay" in self.options else hazard_of(as_list(self.options["beta"])[self.level])
        return exposure.weight * hazard * personal if personal else 0

    # The clock.

    def _set_clock(self, delay_tick):
        options = self.options
        repeat = options.get("repeat_every", "never")
        self.loop = None if repeat == "never" else self.time(repeat)
        self.start = options.get("outbreak_start", "random" if self.loop else "first")
        if self.start not in ("first", "random", "first-contact"):
            self.start = self._since_first_stamp(self.start)
        self.tick = Fraction(1) if self.in_steps else self._tick_of_records() if self.is_timed else Fraction(delay_tick)
        self.subtick = self.tick if self.in_steps else self.tick / SUBTICKS_PER_TICK
        self.time_of_first_cases = -1 if self.is_timed else 0  # so that records at the very start count
        self.day = self.subticks("1d" if self.is_timed and self.unit_seconds else 1)
        self.counting_stops = "until" in options or (self.is_timed and not self.loop)

    def _tick_of_records(self):
        """Return the longest time that divides the stamps, the start and the loop, or less for a random start."""
        times = [exposure.time for exposure in self.exposures]
        self.starts_within = self.loop or max(times)
        times += [time for time in (self.start, self.loop) if isinstance(time, Fraction)]
        tick = Fraction(math.gcd(*(t.numerator for t in times)), math.lcm(*(t.denominator for t in times)))
        while self.start == "random" and self.starts_within / tick < 2 * FEWEST_RANDOM_STARTS:
            tick /= 2
        return tick

    def time(self, given):
        return read_time(given, self.unit_seconds)

    def subticks(self, given):
        """Return a time that the user gave in subticks. In steps, it keeps any fraction."""
        exact = self.time(given) / self.subtick
        return exact if self.in_steps else round(exact)

    def first_record(self, person):
        return min(exposure.time for exposure, _ in self.meetings(person))

    def horizon(self, start):
        """Return the last time at which anything can happen, given the time from the first record to the start."""
        horizon = math.floor(self.subticks(self.options["until"])) if "until" in self.options else math.inf
        if self.is_timed and not self.loop:
            return min(horizon, int((max(exposure.time for exposure in self.exposures) - start) / self.subtick))
        if self.loop and "until" not in self.options:
            return (GENERATIONS_IN_A_LOOP * self.generation // self.tick + 1) * SUBTICKS_PER_TICK - 1
        return horizon

    # The disease.

    def distribution(self, given):
        return Distribution(given, self.unit_seconds)

    def stage(self, name, otherwise=None):
        """Return the distribution of an option such as `immunity`, or None if it has no value."""
        given = self.options.get(name, otherwise)
        return None if given is None else self.distribution(given)

    @property
    def generation(self):
        """The mean time from infection to recovery."""
        return self.stage("latent_period", 0).mean + self.stage("infectious_period").mean

    @cached_property
    def _profile(self):
        """The times from onset at which infectiousness changes, and the factor that holds from each."""
        points = [point.split("=") for point in self.options["profile"].removeprefix("tabulated:").split(",")]
        times = [self.subticks(time) for time, _ in points]
        return [*times, 2 * times[-1] - times[-2]], [*(float(factor) for _, factor in points), 0]

    def infectiousness(self, has_symptoms, since_onset):
        factor = 1 if has_symptoms else self.options.get("asymptomatic_infectiousness", 1)
        if "profile" not in self.options:
            return factor
        begun = [piece for time, piece in zip(*self._profile, strict=True) if time <= since_onset]
        return factor * begun[-1] if begun else 0

    # Scenarios.

    def _actions_in(self, scenario):
        """Return the baseline's actions and then the scenario's, with the numbers of their draws.

        `replace = true` is understood only where the baseline has one action of that kind. The new action then takes
        over its draws.
        """
        actions, coverage_streams, new_coverage_streams = [], {}, itertools.count()
        streams = {kind: itertools.count(number, len(ACTIONS)) for number, kind in enumerate(ACTIONS)}
        scenarios = self.options["scenarios"]
        changes = [
            change for name in dict.fromkeys(("baseline", scenario)) for change in as_list(scenarios.get(name, []))
        ]
        for number, change in enumerate(changes):
            for action in (Action(kind, change, self) for kind in change if kind in ACTIONS):
                stream = coverage_stream = None
                if action.qualifiers.get("replace"):
                    replaced = next(earlier for earlier in actions if earlier.kind == action.kind)
                    actions.remove(replaced)
                    stream, coverage_stream = replaced.stream, replaced.coverage_stream
                actions.append(action)
                if action.is_live:
                    action.stream = next(streams[action.kind]) if stream is None else stream
                if action.is_live and "coverage" in action.qualifiers:
                    sharers = number if "coverage" in change else (number, action.kind)
                    if sharers not in coverage_streams:
                        is_new = coverage_stream is None
                        coverage_streams[sharers] = next(new_coverage_streams) if is_new else coverage_stream
                    action.coverage_stream = coverage_streams[sharers]
        return actions

    def rules(self, kind):
        """Return the live actions of one kind."""
        return [action for action in self.actions if action.is_live and action.kind == kind]

    def settled(self, kind):
        """Return the actions of one kind that are settled before the start."""
        return [action for action in self.actions if not action.is_live and action.kind == kind]

    def chance_removed(self, person):
        return 1 - math.prod(1 - action.coverage for action in self.settled("without") if person in action.chosen)

    def chance_immune(self, person):
        """Return the chance that someone is removed or protected from the start."""
        doses = [action for action in self.settled("vaccinate") if person in action.chosen]
        unprotected = math.prod(1 - dose.coverage * dose.change.get("efficacy", 1) for dose in doses)
        return 1 - unprotected * (1 - self.chance_removed(person))

    def settled_factor(self, exposure, actions=None):
        """Return the factor that the settled actions put on an exposure. A named case is removed by their contacts."""
        factor, pair = 1, (exposure.one, exposure.other)
        for action in self.actions if actions is None else actions:
            if action.is_live:
                continue
            if action.kind == "scale" and action.scales(*pair, exposure.layer, lambda _: True):
                factor *= action.change["scale"]
            if action.kind == "without" and action.chosen & self.named_cases & set(pair):
                factor = 0
        return factor

    def largest_factor(self, exposure):
        """Return the bound on all that can multiply an exposure in any scenario. Attempts are drawn at this bound."""
        return max(self.settled_factor(exposure, actions) for actions in self.all_scenarios.values()) * self._boost

    @cached_property
    def _boost(self):
        """The bound on the factors of a case's symptoms, of the profile and of the live scales together."""
        boost = max(map(self._largest_live_scale, self.all_scenarios.values()))
        if self.options.get("asymptomatic"):
            boost *= max(self.options.get("asymptomatic_infectiousness", 1), 1)
        return boost * max(self._profile[1]) if "profile" in self.options else boost

    def _largest_live_scale(self, actions):
        """Return the greatest product, at any one time, of the scales above 1 that could hold then."""
        windows = []
        for change in (action.change for action in actions if action.is_live and action.kind == "scale"):
            start, end, lasting = (self.subticks(change[key]) if key in change else None for key in WINDOW_KEYS)
            end = math.inf if end is None else end
            if lasting is not None and "after_cases" not in change:
                end = min(end, start + lasting)
            windows.append((-1 - self.is_timed if start is None else start, end, max(change["scale"], 1)))
        times = [math.floor(start) + 1 for start, _, _ in windows]
        return max(
            (math.prod(factor for start, end, factor in windows if start < time <= end) for time in times), default=1
        )


def in_label_order(texts):
    """Sort texts by their values if they are all integers, and otherwise as texts."""
    return sorted(texts, key=int if all(text.isdigit() for text in texts) else str)
