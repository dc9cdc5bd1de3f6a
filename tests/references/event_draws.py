"""All that chance decides in one outbreak, in plain Python, for `reference.py`."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hpcepi.engines.pooled.totals import PooledQueries, index_cases
from hpcepi.model import draws
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import FOREVER, HAZARD_BITS, NONE, Meetings
from hpcepi.model.draws.scenario import CompiledScenario
from hpcepi.model.draws.timed import TimedLinks, start_shift

Attempt = tuple[int, int, int, float]  # its time, target and layer, and the factor on it above which it succeeds


def bits(key: int, number: int) -> int:
    return int(draws.random_bits(np.array([int(key) % 2**64], np.uint64), np.array([number], np.uint64))[0])


def happens(key: int, number: int, chance: int) -> bool:
    return bits(key, number) >> 64 - ev.CHANCE_BITS < chance


def uniform(key: int, number: int) -> float:
    return (bits(key, number) >> 11) / 2**53


def skip(key: int, number: int) -> int:
    fixed = draws.unit_exponential(np.array([bits(key, number)], np.uint64))
    return int(fixed[0]) >> draws.EXPONENTIAL_BITS - HAZARD_BITS


def exponential(key: int, number: int) -> float:
    return skip(key, number) / float(2**HAZARD_BITS)


def _layer(meetings: Meetings, entry: int) -> int:
    return int(meetings.layers[entry]) if len(meetings.layers) else 0


class Course(NamedTuple):
    """Of one infection."""

    episode: int
    key: int
    infected_at: int
    opens: int  # as latency ends
    onset: int
    closes: int  # the last time of transmitting
    recovery: int
    susceptible_after: int
    has_symptoms: bool


class Dice:
    def __init__(self, scenario: CompiledScenario, queries: PooledQueries, sample: int) -> None:
        assert scenario.events
        self.model, self.immunity, self.queries, self.sample = scenario.events, scenario.immunity, queries, sample
        *self.keys, self.key = (bits(key, sample) for key in self.model.keys.tolist())
        self.people, self.index = len(self.keys), int(index_cases(queries, sample)[0][0])
        timing, links = self.model.timing, scenario.links
        self.shift, self.horizon = timing.origin, timing.until  # the first is from a time in the loops to one here
        if isinstance(links, TimedLinks):
            self.shift -= (int(links.starts[self.index]) + start_shift(links, sample)) * timing.subticks_per_tick
            end = (links.until + 1) * timing.subticks_per_tick
            self.horizon = min(
                self.horizon, end if links.repeat else int(self.model.slots.met.stamps.max()) + self.shift
            )

    def length(self, which: int, key: int, number: int, otherwise: int = 0) -> int:
        if which == NONE:
            return otherwise
        history, drawn = self.model.history, exponential(key, number)
        base, scale, first, count = history.lengths[which].tolist()
        if count:
            return int(history.length_ticks[first + (history.length_hazards[first : first + count] <= drawn).sum()])
        return int(min(base + scale * drawn, FOREVER))

    # People and rules.

    def _is_drawn(self, chances: np.ndarray, person: int) -> bool:
        return bool(len(chances)) and happens(self.queries.immunity_keys[person], self.sample, int(chances[person]))

    def is_immune(self, person: int) -> bool:
        return self._is_drawn(self.immunity, person)

    def takes_part(self, rule: Any, person: int) -> bool:
        is_chosen = rule.chosen == NONE or bool(self.model.policy.rows[rule.chosen, person])
        return is_chosen and happens(~self.keys[person], rule.coverage_stream, rule.coverage)

    def is_reached(self, rule: Any, person: int) -> bool:
        return self.takes_part(rule, person) and not self._is_drawn(self.model.policy.absence, person)

    def dose_takes(self, rule: Any, person: int) -> bool:
        return happens(~self.keys[person], ev.EFFICACY + rule.stream, rule.chance)

    def rule_key(self, rule: Any, person: int, occasion: int) -> int:
        return bits(~bits(self.keys[person], occasion), rule.stream)

    def group_key(self, rule: Any, group: int, time: int) -> int:
        return bits(bits(bits(~self.key, rule.stream), group), time)

    def round_time(self, rule: Any, number: int) -> int:
        phase = rule.every * (1 - uniform(bits(~self.key, rule.stream), 0))
        return math.ceil((rule.first if rule.first >= 0 else self.model.timing.origin + phase) + number * rule.every)

    def false_positives(self, rule: Any, number: int) -> set[int]:
        key, found, person = bits(bits(~self.key, rule.stream), 1 + number), set[int](), -1
        while rule.false_hazard and person < self.people:
            found.add(person := person + 1 + int(exponential(key, person + 1) / rule.false_hazard))
        return found

    # Infections.

    def _first_cases(self) -> list[int]:
        history, candidates, key = self.model.history, self.queries.candidates.tolist(), bits(self.key, ev.FIRST_CASES)
        if len(self.queries.infected) or history.first_cases == 1:
            return self.queries.infected.tolist() or [self.index]
        places = list[int]()
        for last in range(len(candidates) - history.first_cases, len(candidates)):
            place = bits(key, len(places)) * (last + 1) >> 64
            places.append(last if place in places else place)
        place = -1
        while history.first_hazard and place < len(candidates):
            places.append(place := place + 1 + int(exponential(key, len(places)) / history.first_hazard))
        return [candidates[place] for place in places if place < len(candidates)]

    def names_first_cases(self) -> bool:
        has_one_source = len(self.queries.candidates) == 1 and self.model.history.first_cases == 1
        return has_one_source or len(self.queries.infected) > 0

    def from_outside(self) -> Iterator[Attempt]:
        yield from ((0, person, ev.OUTSIDE_LAYER, 0) for person in self._first_cases())
        rate, whole, part = self.model.history.import_hazard * self.people, self.model.timing.origin, 0.0
        for number in itertools.count():
            if not rate or whole > self.horizon:
                return
            key = bits(bits(self.key, ev.IMPORTS), number)
            ticks, part = divmod(int(part * 2**53) / 2**53 + exponential(key, 0) / rate, 1)
            whole += int(ticks)
            yield whole + 1, bits(key, 1) * self.people >> 64, ev.OUTSIDE_LAYER, float(np.float32(uniform(key, 2)))

    def course(self, person: int, episode: int, now: int) -> Course:
        history, policy, key = self.model.history, self.model.policy, bits(self.keys[person], episode)
        latency, incubation, period, immunity = (self.length(which, key, which) for which in range(4))
        opens = now + latency
        closes = recovery = min(opens + period, FOREVER)
        if len(policy.caps):
            is_early = bool(len(policy.early)) and happens(key, ev.EARLY_CAP, int(policy.early[person]))
            closes = min(closes, opens + int(policy.caps[person]) - is_early)
        onset = now + incubation if history.has_incubation else opens
        has_symptoms = not happens(key, ev.SYMPTOMS, history.asymptomatic)
        return Course(episode, key, now, opens, onset, closes, recovery, recovery + immunity, has_symptoms)

    def attempts(self, person: int, course: Course) -> Iterator[Attempt]:
        slots, key = self.model.slots, bits(course.key, ev.ATTEMPTS)
        landings = self._under_a_law if len(slots.delay_hazards) else self._slot_by_slot
        for time, slot, within in landings(person, course, key):
            factor = 1.0 if course.has_symptoms else self.model.history.asymptomatic_factor
            factor *= self._fixed_factor(slots.onward, slot)
            factor *= self._profile(time - course.onset)
            rate = float(slots.rates[slot % len(slots.rates)])
            if factor and rate:
                needed = float(np.float32(min(within / (factor * rate), 1e38)))
                yield time, int(slots.onward.others[slot]), _layer(slots.onward, slot), needed

    def _fixed_factor(self, meetings: Meetings, entry: int) -> float:
        factors = self.model.policy.factors
        return float(factors[meetings.exposures[entry] if len(factors) > 1 else 0])

    def _profile(self, since_onset: int) -> float:
        history = self.model.history
        pieces = zip(itertools.pairwise(history.profile_edges), history.profile.tolist(), strict=True)
        return (
            sum(factor for (start, end), factor in pieces if start <= since_onset < end) if len(history.profile) else 1
        )

    def _slot_by_slot(self, person: int, course: Course, key: int) -> Iterator[tuple[int, int, float]]:
        """The time and slot of each landing, and how far within that slot it is."""
        slots, number, left = self.model.slots, 0, skip(key, 0)
        onward, opens = slots.onward, course.opens - self.model.timing.chains
        for loop_start in range(self.shift, min(course.closes, self.horizon) + 1, slots.repeat):
            for slot in range(onward.starts[person], onward.starts[person + 1]):
                time = loop_start + int(onward.stamps[slot] if len(onward.stamps) else 0)
                width = int(np.diff(slots.edges[slot : slot + 2])[0]) if len(slots.edges) else slots.width
                if not opens < time <= course.closes:
                    continue
                if left < width:
                    yield time, slot, (left + 0.5) / 2**HAZARD_BITS
                    left = skip(key, number := number + 1)
                else:
                    left -= width

    def _under_a_law(self, person: int, course: Course, key: int) -> Iterator[tuple[int, int, float]]:
        """Each contact has a line of its own, whose slots are the entries of the law's table."""
        slots, hazards = self.model.slots, self.model.slots.delay_hazards
        for number, slot in enumerate(range(slots.onward.starts[person], slots.onward.starts[person + 1])):
            ceiling, entry = float(slots.ceilings[slot % len(slots.ceilings)]), 0
            while (
                ceiling and (reached := hazards[entry] + exponential(bits(key, number), entry) / ceiling) < hazards[-1]
            ):
                entry = int((hazards <= reached).sum())
                time, (before, after) = course.opens + int(slots.delays[entry - 1]), hazards[entry - 1 : entry + 1]
                if time <= course.closes:
                    yield time, slot, float((reached - before) / (after - before) * ceiling)

    def last_meetings(self, person: int, now: int) -> Iterator[tuple[int, int, int]]:
        """When each of someone's records last took place, with whom and where. A static contact takes place now."""
        met, repeat = self.model.slots.met, self.model.slots.repeat
        for entry in range(met.starts[person], met.starts[person + 1]):
            first = self.shift + int(met.stamps[entry]) if len(met.stamps) else now
            if self._fixed_factor(met, entry) and (first <= now or repeat < FOREVER):
                yield now - (now - first) % repeat, int(met.others[entry]), _layer(met, entry)
