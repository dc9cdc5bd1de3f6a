"""One outbreak in one scenario, written to be read. The kernel must give this very outbreak.

It starts from the user's options (`event_model.py`) and a plain statement of the draws (`event_draws.py`). It looks at
every slot of a case and at everyone in a round of tests, and it keeps each isolation or quarantine as an interval.
"""

import heapq
import itertools
import math
from collections import Counter, defaultdict
from functools import partial
from typing import NamedTuple

from references.event_draws import (
    DELAY,
    DETECTS,
    FALSE_POSITIVE,
    FURTHER,
    LASTING,
    TIE_BREAKER,
    Attempt,
    Course,
    Draws,
    bits,
    happens,
)
from references.event_model import acts_in_layer

INFECTING, TESTING, DETECTING, TRACING, QUARANTINING = range(5)  # at one instant, in this order
OUTSIDE = -1  # as the infector of a first or an imported case


class Infection(NamedTuple):
    person: int
    infectors: set[tuple[int, str | None]]  # all who tie, each with the layer
    course: Course


class Detection(NamedTuple):
    time: int
    person: int
    occasion: int  # the number of the infection, or FALSE_POSITIVE plus that of the round


class Quarantine(NamedTuple):
    """Someone's isolation or quarantine, which holds at the times in (start, end]."""

    start: int
    end: float
    settings: dict  # of the rule that ordered it


class ReferenceOutbreak:
    """One sample of a `Model`, which is run to its end as it is made."""

    def __init__(self, model, sample):
        self.model, self.draws, self.now = model, Draws(model, sample), model.time_of_first_cases
        self.infections, self.detections = list[Infection](), list[Detection]()
        self.quarantines = defaultdict[int, list[Quarantine]](list)
        self.tests = Counter[int]()  # of each person
        self._latest = dict[int, Course]()  # each person's latest infection
        self._traced = Counter()  # the cases who came to be traced, by rule and day
        self._closed = set()  # each rule with each group that it has closed
        self._events, self._order = [], itertools.count()
        for attempt in (
            *(Attempt(self.now, case, None, 0) for case in self.draws.first_cases()),
            *self.draws.imports(),
        ):
            self._schedule(attempt.time, INFECTING, OUTSIDE, attempt)
        for rule in model.rules("test"):
            self._schedule(self.draws.round_time(rule, 0), TESTING, rule, 0)
        self._run()

    def _schedule(self, time, stage, *event):
        if time <= self.draws.horizon:
            heapq.heappush(self._events, (time, stage, next(self._order), event))

    def _run(self):
        handlers = [self._infect, self._test, self._detect, self._trace, self._quarantine]
        while self._events:
            (self.now, stage), batch = self._events[0][:2], []
            while self._events and self._events[0][:2] == (self.now, stage):
                batch.append(heapq.heappop(self._events)[3])
            handlers[stage](batch)

    # When, and for whom, a rule holds.

    def _holds(self, rule, time):
        """Return whether the time is in the rule's (start, end], as the detections so far have set those."""
        given, subticks = rule.qualifiers, self.model.subticks
        start = subticks(given["start"]) if "start" in given else -math.inf
        end = subticks(given["end"]) if "end" in given else math.inf
        if "after_cases" in given:
            if len(self.detections) < given["after_cases"]:
                return False
            start = max(start, self.detections[given["after_cases"] - 1].time)
        if "lasting" in given:
            end = min(end, start + subticks(given["lasting"]))
        return start < time <= end

    def _acting_on(self, kind, person, time):
        rules = self.model.rules(kind)
        return [rule for rule in rules if self._holds(rule, time) and self.draws.takes_part(rule, person)]

    def _contact_factor(self, one, other, layer, time):
        """Return the factor that live removals and scales put on a contact."""
        if self._acting_on("without", one, time) or self._acting_on("without", other, time):
            return 0
        return math.prod(
            rule.change["scale"]
            for rule in self.model.rules("scale")
            if self._holds(rule, time) and rule.scales(one, other, layer, partial(self.draws.takes_part, rule))
        )

    # Infection.

    def _quarantine_factor(self, person, layer, direction):
        """Return the least factor on `catching` or on `spreading` among someone's present quarantines."""
        present = (settings for start, end, settings in self.quarantines[person] if start < self.now <= end)
        return min((settings.get(direction, 0) for settings in present if acts_in_layer(settings, layer)), default=1)

    def _factor(self, source, target, layer):
        """Return all that the rules multiply an exposure by just now."""
        now, draws = self.now, self.draws
        is_protected = any(draws.dose_protects(rule, target) for rule in self._acting_on("vaccinate", target, now))
        if is_protected or draws.is_immune(target) or self._acting_on("without", target, now):
            return 0
        factor = self._quarantine_factor(target, layer, "catching")
        if source == OUTSIDE:
            return factor
        course = self._latest[source]
        for rule in self._acting_on("isolate_after", source, now):
            cap, key = self.model.distribution(rule.change[rule.kind]), draws.rule_key(rule, source, course.episode)
            if now > course.infectious_from + draws.duration(cap, key, DELAY):
                return 0
        factor *= self._quarantine_factor(source, layer, "spreading")
        return factor * self._contact_factor(source, target, layer, now)

    def _infect(self, attempts):
        draws, infectors = self.draws, defaultdict(set)
        for source, (_, target, layer, threshold) in attempts:
            is_susceptible = target not in self._latest or self._latest[target].susceptible_after < self.now
            is_named = source == OUTSIDE and self.now == self.model.time_of_first_cases and self.model.named_cases
            if is_named or (is_susceptible and threshold < self._factor(source, target, layer)):
                infectors[target].add((source, layer))
        for person, sources in infectors.items():
            episode = self._latest[person].episode + 1 if person in self._latest else 0
            course = self._latest[person] = draws.course(person, episode, self.now)
            self.infections.append(Infection(person, sources, course))
            for attempt in draws.attempts(person, course):
                self._schedule(attempt.time, INFECTING, person, attempt)
            for rule in self.model.rules("isolate"):
                key = draws.rule_key(rule, person, episode)
                is_noticed = course.has_symptoms and happens(key, DETECTS, rule.settings.get("chance", 1))
                if is_noticed and draws.takes_part(rule, person):
                    self._schedule(course.onset + draws.delay(rule, key), DETECTING, rule, person, episode)

    # Detection.

    def _test(self, rounds):
        if "until" not in self.model.options and self.now >= self.last_recovery():
            return
        for rule, number in rounds:
            self._schedule(self.draws.round_time(rule, number + 1), TESTING, rule, number + 1)
            if self._holds(rule, self.now):
                self._run_round(rule, number)

    def _run_round(self, rule, number):
        draws, now, settings = self.draws, self.now, rule.settings
        assert settings.get("by", "degree") == "degree"
        people = self.model.people_by_degree if "by" in settings else self.model.people
        offered = [p for p in people if draws.is_reached(rule, p) and not self._acting_on("without", p, now)]
        false_positives = draws.false_positives(rule, number)
        for person in offered[: settings.get("capacity")]:
            self.tests[person] += 1
            course = self._latest.get(person)
            is_infectious = course is not None and course.infectious_from <= now < course.recovery
            occasion = course.episode if is_infectious else FALSE_POSITIVE + number
            key, draw = draws.rule_key(rule, person, occasion), FURTHER + 2 * number
            if happens(key, draw, settings.get("sensitivity", 1)) if is_infectious else person in false_positives:
                self._schedule(now + draws.delay(rule, key, draw + 1), DETECTING, rule, person, occasion)

    def _detect(self, positives):
        draws = self.draws
        for rule, person, occasion in positives:
            if rule.kind == "isolate" and not self._holds(rule, self.now):
                continue
            if rule.settings.get("lasting", "recovery") != "recovery":
                self._quarantine([(rule, person, draws.rule_key(rule, person, occasion))])
            elif self._latest[person].episode == occasion:
                self.quarantines[person].append(Quarantine(self.now, self._latest[person].recovery, rule.settings))
            if occasion < FALSE_POSITIVE and any(earlier[1:] == (person, occasion) for earlier in self.detections):
                continue
            self.detections.append(Detection(self.now, person, occasion))
            for tracing in self.model.rules("trace"):
                if self._holds(tracing, self.now):
                    self._schedule(self.now, TRACING, tracing, person, draws.rule_key(tracing, person, occasion))
            for closing in self.model.rules("close"):
                if self._holds(closing, self.now):
                    self._consider_closing(closing, person)

    def _consider_closing(self, rule, case):
        model, draws, settings = self.model, self.draws, rule.settings
        groups = [model.group_number(settings["group"], p) if "group" in settings else 0 for p in model.people]
        group, within = groups[case], model.subticks(settings["within"]) if "within" in settings else math.inf
        recent = sum(groups[person] == group and self.now - time < within for time, person, _ in self.detections)
        is_used_up = settings.get("once") and (rule, group) in self._closed
        if group is None or recent < settings.get("after_cases", 1) or is_used_up:
            return
        self._closed.add((rule, group))
        start = self.now + draws.delay(rule, draws.group_key(rule, group, self.now))
        for member in model.people:
            if groups[member] == group and draws.is_reached(rule, member):
                self._schedule(start, QUARANTINING, rule, member, draws.group_key(rule, group, start))

    # Tracing and quarantine.

    def _trace(self, cases):
        day = self.now // self.model.day
        for rule, case, key in sorted(cases, key=lambda event: bits(event[2], TIE_BREAKER)):
            self._traced[rule, day] += 1
            if self._traced[rule, day] > rule.settings.get("capacity", math.inf):
                continue
            reached = {case}
            for _ in range(rule.settings.get("depth", 1)):
                reached |= {contact for person in reached for contact in self._traced_contacts(rule, key, person)}
            for person in reached - {case}:
                contact_key = bits(~key, person)
                self._schedule(self.now + self.draws.delay(rule, contact_key), QUARANTINING, rule, person, contact_key)

    def _traced_contacts(self, rule, key, person):
        model, settings = self.model, rule.settings
        look_back = model.subticks(settings["look_back"]) if "look_back" in settings else math.inf
        for time, other, layer in self.draws.last_meetings(person, self.now):
            is_recalled = happens(bits(key, FURTHER + person), other, settings.get("chance", 1))
            is_stopped = not self._contact_factor(person, other, layer, max(time, model.time_of_first_cases))
            if is_recalled and self.now - time < look_back and not is_stopped and self.draws.is_reached(rule, other):
                yield other

    def _quarantine(self, orders):
        for rule, person, key in orders:
            lasting = rule.settings["lasting"]
            duration = self.draws.duration(
                None if lasting == "forever" else self.model.distribution(lasting), key, LASTING
            )
            self.quarantines[person].append(Quarantine(self.now, self.now + duration, rule.settings))

    # Results.

    def last_recovery(self):
        return max((case.course.recovery for case in self.infections), default=self.model.time_of_first_cases)

    def time_quarantined(self, person):
        """Return someone's subticks in isolation or quarantine. They are infinite if nothing stops the counting."""
        total, counted_until = 0, -math.inf
        for start, end in sorted(quarantine[:2] for quarantine in self.quarantines[person]):
            if end == math.inf and not self.model.counting_stops:
                return math.inf
            stop = min(end, self.draws.horizon)
            total += max(stop - max(start, counted_until), 0)
            counted_until = max(counted_until, stop)
        return total
