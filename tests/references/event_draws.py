"""All that chance decides in one outbreak, in plain Python, for the reference in `events.py`.

Every draw is `bits(key, number)`, and its key is an earlier draw. This file restates the numbers of the draws, so the
comparison with the kernel also fails if one of them changes. Only the random bits themselves come from hpcepi.
"""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcepi.model.draws import person_keys, unit_exponential
from references.event_model import hazard_of

# The draws from the key of an infection:
LATENCY, INCUBATION, PERIOD, IMMUNITY, SYMPTOMS, EARLY_CAP, ATTEMPTS = range(7)
# The draws from a rule's key. Those from FURTHER on are for each round of tests, or for each person who is traced.
DETECTS, DELAY, LASTING, TIE_BREAKER, FURTHER = range(5)
# The draws from the key of an outbreak:
FIRST_CASES, IMPORTS = range(2)
EFFICACY = 2**32  # plus a vaccine's stream
FALSE_POSITIVE = 2**31  # plus its round, in place of the number of an infection

GOLDEN, MIXERS = 0x9E3779B97F4A7C15, (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
HAZARD_UNIT = 2**-36  # to which exponentials are rounded down, and the hazards of slots up
LARGEST_HAZARD = 45  # which no exponential reaches
QUANTILE_EDGES = LARGEST_HAZARD * np.linspace(0, 1, 4097) ** 3  # hazards that cut a continuous distribution into cells
EXACT_DELAYS = 2**14  # ticks, beyond which delays are grouped


def mix(word):
    """Return SplitMix64's output for a 64-bit word."""
    word %= 2**64
    word = (word ^ word >> 30) * MIXERS[0] % 2**64
    word = (word ^ word >> 27) * MIXERS[1] % 2**64
    return word ^ word >> 31


def bits(key, number):
    return mix(key + (number + 1) * GOLDEN)


def happens(key, number, chance):
    return bits(key, number) >> 33 < round(chance * 2**31)


def uniform(key, number):
    return (bits(key, number) >> 11) / 2**53


def below(key, number, count):
    """Draw a whole number from 0 up to, but not including, `count`."""
    return bits(key, number) * count >> 64


def exponential(key, number):
    return (int(unit_exponential(np.array([bits(key, number)], np.uint64))[0]) >> 22) * HAZARD_UNIT


class Course(NamedTuple):
    """The course of one infection. The case transmits at the times in (infectious_from, infectious_until]."""

    episode: int  # the number of this person's earlier infections
    key: int
    infected_at: int
    infectious_from: int
    onset: int
    infectious_until: float
    recovery: float
    susceptible_after: float
    has_symptoms: bool


class Attempt(NamedTuple):
    """An attempt to infect someone. It succeeds if the rules leave a factor above its threshold on the exposure."""

    time: int
    target: int
    layer: str | None
    threshold: float


class Draws:
    """The draws of one sample of a model."""

    def __init__(self, model, sample):
        self.model, self.sample = model, sample
        *self._label_keys, seed_key = person_keys([*model.labels, ""], model.options.get("seed", 0)).tolist()
        *self.keys, self.key = (bits(mix(key + MIXERS[0]), sample) for key in (*self._label_keys, seed_key))
        self._candidates = model.candidates
        if model.start == "first-contact":
            self._candidates = sorted(model.candidates, key=model.first_record)
        self._index_case = self._candidates[below(bits(seed_key, 1), sample, len(self._candidates))]
        self.start = self._start(mix(seed_key + GOLDEN))
        self.horizon = model.horizon(self.start)

    def _start(self, key):
        """Return the time from the first record to the start of the outbreak."""
        model = self.model
        if model.start == "random":  # the middle of one of many equal pieces
            return (2 * below(key, self.sample, int(model.starts_within / (2 * model.tick))) + 1) * model.tick
        if model.start == "first-contact":
            return model.first_record(self._index_case)
        return 0 if model.start == "first" else model.start

    def duration(self, distribution, key, number):
        """Draw a duration in subticks. Without a distribution, it has no end."""
        if distribution is None:
            return math.inf
        model = self.model
        if distribution.family == "fixed" and not (model.in_steps and distribution.mean % 1):
            return round(distribution.mean / model.subtick)
        hazard = exponential(key, number)
        if model.in_steps and distribution.family == "exponential":  # becomes the geometric with the same mean
            return 1 + math.floor(hazard / hazard_of(1 / distribution.mean))
        if model.in_steps:  # keeps its mean, since 2.3 steps are 3 with the chance 0.3
            return next(k for k in itertools.count() if distribution.time_survived(k, k + 1) < math.exp(-hazard))
        if distribution.family == "gamma":
            cell = np.searchsorted(QUANTILE_EDGES, hazard, "right")
            hazard = QUANTILE_EDGES[cell - 1 : cell + 1].mean()
        return round(distribution.time_at(hazard) / model.subtick)

    # People and rules.

    def _is_excluded(self, person, chance):
        """Removal and immunity share one draw, so that whoever is removed is also immune."""
        return happens(mix(self._label_keys[person] ^ MIXERS[0]), self.sample, chance)

    def is_immune(self, person):
        return self._is_excluded(person, self.model.chance_immune(person))

    def takes_part(self, rule, person):
        return person in rule.chosen and happens(~self.keys[person], rule.coverage_stream or 0, rule.coverage)

    def is_reached(self, rule, person):
        return self.takes_part(rule, person) and not self._is_excluded(person, self.model.chance_removed(person))

    def dose_protects(self, rule, person):
        return happens(~self.keys[person], EFFICACY + rule.stream, rule.change.get("efficacy", 1))

    def rule_key(self, rule, person, occasion):
        """Return a rule's key for one of someone's infections, or for a false positive."""
        return bits(~bits(self.keys[person], occasion), rule.stream)

    def group_key(self, rule, group, time):
        return bits(bits(bits(~self.key, rule.stream), group), time - self.model.time_of_first_cases)

    def delay(self, rule, key, number=DELAY):
        return self.duration(self.model.distribution(rule.settings.get("delay", 0)), key, number)

    def round_time(self, rule, number):
        """Return the time of a round of tests. Without `first`, the rounds have a random phase."""
        every = self.model.time(rule.settings["every"]) / self.model.subtick
        if "first" in rule.settings:
            return math.ceil(self.model.subticks(rule.settings["first"]) + number * every)
        return math.ceil(every * (1 - uniform(bits(~self.key, rule.stream), 0)) + number * every)

    def false_positives(self, rule, number):
        """Return the people who would test positive in a round although they are not infectious."""
        key, positives, person = bits(bits(~self.key, rule.stream), 1 + number), set(), -1
        hazard = hazard_of(1 - rule.settings.get("specificity", 1))
        while hazard and person < len(self.keys):
            person += 1 + int(exponential(key, person + 1) / hazard)
            positives.add(person)
        return positives

    # Infections.

    def first_cases(self):
        candidates, wanted = self._candidates, self.model.options.get("first_cases", 1)
        if wanted == 1:
            return sorted(self.model.named_cases) or [self._index_case]
        key, places = bits(self.key, FIRST_CASES), []
        for last in range(len(candidates) - int(wanted), len(candidates)):  # Floyd's method
            place = below(key, len(places), last + 1)
            places.append(last if place in places else place)
        place = -1
        while 0 < wanted < 1 and place < len(candidates):  # each candidate has this chance
            place += 1 + int(exponential(key, len(places)) / hazard_of(wanted))
            places.append(place)
        return [candidates[place] for place in places if place < len(candidates)]

    def imports(self):
        """Yield the attempts from outside. They are a Poisson process, and each counts at the end of its subtick."""
        model = self.model
        rate = hazard_of(model.options.get("importation", 0)) * len(model.people) / model.day
        whole, fraction = 0, 0.0
        for number in itertools.count():
            if not rate or whole > self.horizon:
                return
            key = bits(bits(self.key, IMPORTS), number)
            passed, fraction = divmod(fraction + exponential(key, 0) / rate, 1)
            whole += int(passed)
            yield Attempt(whole + 1, below(key, 1, len(model.people)), None, uniform(key, 2))

    def course(self, person, episode, now):
        model, key = self.model, bits(self.keys[person], episode)
        infectious_from = now + self.duration(model.stage("latent_period", 0), key, LATENCY)
        recovery = infectious_from + self.duration(model.stage("infectious_period"), key, PERIOD)
        incubation = model.stage("incubation_period")
        return Course(
            episode=episode,
            key=key,
            infected_at=now,
            infectious_from=infectious_from,
            onset=now + self.duration(incubation, key, INCUBATION) if incubation else infectious_from,
            infectious_until=min(recovery, infectious_from + self._longest_period(person, key)),
            recovery=recovery,
            susceptible_after=recovery + self.duration(model.stage("immunity"), key, IMMUNITY),
            has_symptoms=not happens(key, SYMPTOMS, model.options.get("asymptomatic", 0)),
        )

    def _longest_period(self, person, key):
        """Return the cap of a settled `isolate_after`. One within a step takes in that step only by chance."""
        model, period = self.model, self.model.stage("infectious_period")
        caps = [action.change[action.kind] for action in model.settled("isolate_after") if person in action.chosen]
        if not caps:
            return math.inf
        cap = min(map(model.subticks, caps))
        whole = math.floor(cap)
        if whole == cap:
            return whole
        chance = cap - whole
        if period and period.family != "exponential":  # given that the infectious period includes the step
            chance = period.time_survived(whole, cap) / (period.time_survived(whole, whole + 1) or 1)
        return whole if happens(key, EARLY_CAP, 1 - chance) else whole + 1

    def attempts(self, person, course):
        """Yield a case's attempts. Each is drawn at the largest hazard that its exposure has in any scenario."""
        model, key = self.model, bits(course.key, ATTEMPTS)
        slots = []
        for exposure, target in model.meetings(person, onward_only=True):
            rate, largest = model.rate(exposure, person, target), model.largest_factor(exposure)
            slots.append((exposure, target, rate, rate * largest if largest else 0))
        sample_times = self._sample_delays if "delay" in model.options else self._sample_slots
        for time, (exposure, target, rate, _), hazard in sample_times(slots, course, key):
            factor = model.settled_factor(exposure) * model.infectiousness(course.has_symptoms, time - course.onset)
            if factor:
                yield Attempt(time, target, exposure.layer, hazard / (factor * rate))

    def _sample_slots(self, slots, course, key):
        """Yield the time and the slot of each attempt, and the hazard that it needs there.

        The slots lie end to end in order of time, each as wide as its largest hazard. The case skips along them by
        unit exponentials, and starts each skip at the end of the slot that they last landed in.
        """
        chains = self.model.options.get("same_time_chains", False)
        skips = (exponential(key, number) for number in itertools.count())
        left = next(skips)
        for time, slot in self._in_order_of_time(slots, course):
            if time > course.infectious_from or (chains and time == course.infectious_from):
                width = math.ceil(min(slot[-1], LARGEST_HAZARD) / HAZARD_UNIT) * HAZARD_UNIT
                if left < width:
                    yield time, slot, left + HAZARD_UNIT / 2
                    left = next(skips)
                else:
                    left -= width

    def _in_order_of_time(self, slots, course):
        """Yield each slot at each of its times, from before a case's infection until they stop transmitting."""
        model, last = self.model, min(course.infectious_until, self.horizon)
        if not model.is_timed:
            return itertools.product(range(course.infected_at, last + 1), slots)
        first_times = [(self._first_time(slot[0]), slot) for slot in slots]
        shifts = [0]
        if model.loop:
            loop = int(model.loop / model.subtick)
            shifts = range((course.infected_at // loop - 1) * loop, last + 2 * loop, loop)
        return ((time + shift, slot) for shift in shifts for time, slot in first_times if time + shift <= last)

    def _first_time(self, record):
        """Return when a record takes place in the first loop, which may be before the start."""
        return int((record.time - self.start) / self.model.subtick)

    def _sample_delays(self, slots, course, key):
        """Yield the same under a distribution of delays. Each contact then skips along the delays by itself."""
        delays, hazards = self._delay_table
        for number, slot in enumerate(slots):
            entry, largest = 0, slot[-1]
            while (
                largest and (reached := hazards[entry] + exponential(bits(key, number), entry) / largest) < hazards[-1]
            ):
                entry = int(np.searchsorted(hazards, reached, "right"))
                time, (before, after) = course.infectious_from + int(delays[entry - 1]), hazards[entry - 1 : entry + 1]
                if time > course.infectious_until:
                    break
                yield time, slot, (reached - before) / (after - before) * largest

    @cached_property
    def _delay_table(self):
        """The delays that can occur, in subticks; and the cumulative hazard before each, and after the last.

        Delays are rounded to a tick, and none passes the longest infectious period or `until`. Beyond EXACT_DELAYS
        ticks they are grouped in twos, beyond twice as many in fours, and so on.
        """
        model, tick = self.model, float(self.model.tick)
        longest = float(model.stage("infectious_period").time_at(LARGEST_HAZARD))
        longest = min(longest, float(model.time(model.options["until"])) if "until" in model.options else math.inf)
        doublings = range(1, max(math.ceil(math.log2(longest / tick / EXACT_DELAYS)), 0) + 2)
        widths = np.concatenate([np.ones(EXACT_DELAYS), *(np.full(EXACT_DELAYS // 2, 2**k) for k in doublings)])
        ends = np.cumsum(widths)
        firsts, widths = (values[ends - widths - 0.5 <= longest / tick] for values in (ends - widths, widths))
        with np.errstate(divide="ignore"):
            hazards = -np.log(model.stage("delay").survival(np.minimum((firsts + widths - 0.5) * tick, longest)))
        hazards = np.minimum(hazards, 1e30)
        can_occur = np.diff(hazards, prepend=0) > 0
        delays = np.minimum((firsts + widths // 2) * tick, longest)
        return np.rint(delays[can_occur] / float(model.subtick)), np.append(0, hazards[can_occur])

    def last_meetings(self, person, now):
        """Yield when each of someone's records last took place, with whom and where. A static contact is now."""
        model = self.model
        for exposure, other in model.meetings(person):
            time = self._first_time(exposure) if model.is_timed else now
            if model.loop:
                time = now - (now - time) % int(model.loop / model.subtick)
            if time <= now and model.settled_factor(exposure):
                yield time, other, exposure.layer
