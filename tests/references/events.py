"""One outbreak in one scenario, written to be read. The kernel must give this very outbreak.

It looks at every slot of a case and at everyone in a round of tests, and it keeps each confinement as an interval.
"""

import heapq
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from hpcepi.engines.pooled.totals import PooledQueries
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import FOREVER, NONE
from hpcepi.model.draws.scenario import CompiledScenario
from references.event_draws import Course, Dice, bits, happens

INFECTING, TESTING, DETECTING, TRACING, CONFINING = range(5)  # at one instant, in this order
OUTSIDE = -1


class Infection(NamedTuple):
    person: int
    infectors: set[tuple[int, int]]  # all who tie, each with the layer
    course: Course


class Confinement(NamedTuple):
    start: int
    end: int
    catching: float
    spreading: float
    spared: float  # a bit for each layer that goes on as before


class ReferenceOutbreak:
    def __init__(self, scenario: CompiledScenario, queries: PooledQueries, sample: int) -> None:
        self.dice = dice = Dice(scenario, queries, sample)
        self.model, self.policy, self.now = dice.model, dice.model.policy, 0
        self.infections, self.latest = list[Infection](), dict[int, Course]()
        self.confinements = defaultdict[int, list[Confinement]](list)
        self.detections = list[tuple[int, int, int]]()  # (time, person, occasion)
        self.tests = Counter[int]()  # of each person
        self._traced, self._closed = Counter[tuple[int, int]](), set[tuple[int, int]]()
        self._events, self._order = list[tuple[int, int, int, Any]](), itertools.count()
        for time, *attempt in dice.from_outside():
            self._at(time, INFECTING, OUTSIDE, *attempt)
        for rule in self._rules(ev.TEST):
            self._at(dice.round_time(rule, 0), TESTING, rule, 0)
        self._run()

    def _at(self, time: int, stage: int, *what: Any) -> None:
        if time <= self.dice.horizon:
            heapq.heappush(self._events, (time, stage, next(self._order), what))

    def _run(self) -> None:
        handlers: list[Callable[[list[Any]], None]] = [
            self._infect,
            self._test,
            self._detect,
            self._trace,
            self._confine,
        ]
        while self._events:
            (self.now, stage), batch = self._events[0][:2], []
            while self._events and self._events[0][:2] == (self.now, stage):
                batch.append(heapq.heappop(self._events)[3])
            handlers[stage](batch)

    # When, and for whom, a rule holds.

    def _rules(self, kind: int) -> list[Any]:
        return [rule for rule in self.policy.rules.view(np.recarray) if rule.kind == kind]

    def _holds(self, rule: Any, time: int) -> bool:
        if len(self.detections) < rule.after_cases:
            return False
        start = max(rule.start, self.detections[rule.after_cases - 1][0] if rule.after_cases else -1)
        return bool(start < time <= min(rule.end, max(start, 0) + rule.open_for + ev.ROUNDING))

    def _acting_on(self, kind: int, person: int, time: int) -> list[Any]:
        return [rule for rule in self._rules(kind) if self._holds(rule, time) and self.dice.takes_part(rule, person)]

    def _between(self, one: int, other: int, layer: int, time: int) -> float:
        """The factor on a contact."""
        factor, rows = float(not any(self._acting_on(ev.AWAY, own, time) for own in (one, other))), self.policy.rows
        for rule in self._rules(ev.SCALE):
            take_part = (any if rule.either else all)(self.dice.takes_part(rule, own) for own in (one, other))
            is_apart = rule.groups == NONE or rows[rule.groups, one] != rows[rule.groups, other]
            is_among = rule.among == NONE or rows[rule.among, [one, other]].all()
            is_for_them = take_part and is_apart and is_among and rule.layers >> layer & 1
            factor *= rule.factor if is_for_them and self._holds(rule, time) else 1
        return factor

    # Infection.

    def _confining(self, person: int, layer: int) -> list[Confinement]:
        running = (own for own in self.confinements[person] if own.start < self.now <= own.end)
        return [own for own in running if not int(own.spared) >> layer & 1]

    def _factor(self, source: int, target: int, layer: int) -> float:
        """All that multiplies an exposure just now."""
        now, dice = self.now, self.dice
        factor = min((own.catching for own in self._confining(target, layer)), default=1.0)
        factor *= min((own.spreading for own in self._confining(source, layer)), default=1.0)
        is_dosed = any(dice.dose_takes(rule, target) for rule in self._acting_on(ev.PROTECT, target, now))
        if is_dosed or dice.is_immune(target) or self._acting_on(ev.AWAY, target, now):
            return 0
        if source == OUTSIDE:
            return factor
        course = self.latest[source]
        for rule in self._acting_on(ev.CAP, source, now):
            if now > course.opens + dice.length(rule.delay, dice.rule_key(rule, source, course.episode), ev.DELAY):
                return 0
        return factor * self._between(source, target, layer, now)

    def _infect(self, attempts: list[tuple[int, int, int, float]]) -> None:
        infectors = defaultdict[int, set[tuple[int, int]]](set)
        for source, target, layer, needed in attempts:
            is_susceptible = target not in self.latest or self.latest[target].susceptible_after < self.now
            is_named = source == OUTSIDE and self.now == 0 and self.dice.names_first_cases()
            if is_named or (is_susceptible and needed < self._factor(source, target, layer)):
                infectors[target].add((source, layer))
        for person, sources in infectors.items():
            episode = self.latest[person].episode + 1 if person in self.latest else 0
            course = self.latest[person] = self.dice.course(person, episode, self.now)
            self.infections.append(Infection(person, sources, course))
            for time, *attempt in self.dice.attempts(person, course):
                self._at(time, INFECTING, person, *attempt)
            for rule in self._rules(ev.ISOLATE):
                key = self.dice.rule_key(rule, person, episode)
                if course.has_symptoms and self.dice.takes_part(rule, person) and happens(key, ev.FINDS, rule.chance):
                    self._at(
                        course.onset + self.dice.length(rule.delay, key, ev.DELAY), DETECTING, rule, person, episode
                    )

    # Detection.

    def _test(self, rounds: list[tuple[Any, int]]) -> None:
        dice, now = self.dice, self.now
        if not self.model.timing.has_until and now >= self.end():
            return
        for rule, number in rounds:
            self._at(dice.round_time(rule, number + 1), TESTING, rule, number + 1)
            people = range(dice.people) if rule.order == NONE else self.policy.rows[rule.order].tolist()
            offered = [own for own in people if dice.is_reached(rule, own) and not self._acting_on(ev.AWAY, own, now)]
            false_positives = dice.false_positives(rule, number)
            for person in offered[: rule.capacity] if self._holds(rule, now) else ():
                self.tests[person] += 1
                course = self.latest.get(person)
                shows = course is not None and course.opens <= now < course.recovery
                occasion = course.episode if course and shows else ev.FALSE_POSITIVE + number
                key, draw = dice.rule_key(rule, person, occasion), ev.FURTHER + 2 * number
                if happens(key, draw, rule.chance) if shows else person in false_positives:
                    self._at(now + dice.length(rule.delay, key, draw + 1), DETECTING, rule, person, occasion)

    def _detect(self, found: list[tuple[Any, int, int]]) -> None:
        for rule, person, occasion in found:
            if rule.kind == ev.ISOLATE and not self._holds(rule, self.now):
                continue
            if rule.lasting != ev.UNTIL_RECOVERY:
                self._confine([(rule, person, self.dice.rule_key(rule, person, occasion))])
            elif self.latest[person].episode == occasion:
                self._confine_until(rule, person, self.latest[person].recovery)
            if occasion < ev.FALSE_POSITIVE and any(own[1:] == (person, occasion) for own in self.detections):
                continue
            self.detections.append((self.now, person, occasion))
            for own in self._rules(ev.TRACE):
                if self._holds(own, self.now):
                    self._at(self.now, TRACING, own, person, self.dice.rule_key(own, person, occasion))
            for own in self._rules(ev.CLOSE):
                self._consider_closing(own, person)

    def _consider_closing(self, rule: Any, person: int) -> None:
        dice, groups = self.dice, self.policy.rows[rule.groups].tolist()
        group, now = groups[person], self.now
        recent = sum(groups[own] == group and time > now - rule.within for time, own, _ in self.detections)
        is_used_up = rule.once and (rule.stream, group) in self._closed
        if group == NONE or recent < rule.threshold or is_used_up or not self._holds(rule, now):
            return
        self._closed.add((rule.stream, group))
        start = now + dice.length(rule.delay, dice.group_key(rule, group, now), ev.DELAY)
        for member in range(dice.people):
            if groups[member] == group and dice.is_reached(rule, member):
                self._at(start, CONFINING, rule, member, dice.group_key(rule, group, start))

    # Tracing and confinement.

    def _trace(self, cases: list[tuple[Any, int, int]]) -> None:
        day = (self.now - self.model.timing.origin) // self.model.timing.day
        for rule, case, key in sorted(cases, key=lambda own: bits(own[2], ev.LOT)):
            self._traced[rule.stream, day] += 1
            if self._traced[rule.stream, day] > rule.capacity:
                continue
            found = {case}
            for _ in range(rule.depth):
                found |= {other for person in found for other in self._found_through(rule, key, person)}
            for person in found - {case}:
                own_key = bits(~key, person)
                self._at(self.now + self.dice.length(rule.delay, own_key, ev.DELAY), CONFINING, rule, person, own_key)

    def _found_through(self, rule: Any, key: int, person: int) -> Iterator[int]:
        for time, other, layer in self.dice.last_meetings(person, self.now):
            is_found = happens(bits(key, ev.FURTHER + person), other, rule.chance) and self.dice.is_reached(rule, other)
            is_recent = time > self.now - rule.look_back or not len(self.model.slots.met.stamps)
            if is_found and is_recent and self._between(person, other, layer, max(time, 0)):
                yield other

    def _confine(self, people: list[tuple[Any, int, int]]) -> None:
        for rule, person, key in people:
            lasting = self.dice.length(rule.lasting, key, ev.LASTING, FOREVER)
            self._confine_until(rule, person, min(self.now + lasting, FOREVER))

    def _confine_until(self, rule: Any, person: int, end: int) -> None:
        self.confinements[person].append(Confinement(self.now, end, *self.policy.confinements[rule.confinement]))

    # What it came to.

    def end(self) -> int:
        """The last recovery."""
        return max((own.course.recovery for own in self.infections), default=0)

    def time_confined(self, person: int) -> float:
        """It is infinite if a confinement has no end, and neither `--until` nor the last record stops the counting."""
        counting_stops = self.model.timing.has_until or self.model.slots.repeat == FOREVER
        total, counted = 0, 0
        for start, end, *_ in sorted(self.confinements[person]):
            if end == FOREVER and not counting_stops:
                return math.inf
            stop = min(end, self.dice.horizon)
            total += max(stop - max(start, counted), 0)
            counted = max(counted, stop)
        return total
