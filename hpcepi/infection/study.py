"""What a sampling run is asked for, and the sampler and probes that answer it."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from hpcepi.checks import flag_of, one_of, positive, seed_number, whole_number
from hpcepi.errors import HpcepiError, InputError
from hpcepi.infection.certainty import Extremes, untouched_parts
from hpcepi.infection.links import LinkTables, link_tables
from hpcepi.infection.model import Model
from hpcepi.infection.questions import Asked, Questions
from hpcepi.infection.ticks import choose_tick, rounding_warnings
from hpcepi.kernels.draws import DRAW_VERSION, Links, person_keys
from hpcepi.kernels.outcomes import NOBODY, Probes
from hpcepi.kernels.sampling import BaseSampler
from hpcepi.network.graph import Network, label_order, subnetwork
from hpcepi.network.people import find_people, named
from hpcepi.notices import warn
from hpcepi.store.plan import Plan, differences

MOST_GROUPS = 256
MOST_CURVE_STEPS = 1000
NO_GROUP = "(none)"
# In a plan's tables if a fraction is the same head count with and without the people removed. Plans that lack it
# take the fraction of each network, and their totals cannot be mixed with others.
SAME_COUNTS = "same_counts"


@dataclass(frozen=True)
class Sampling:
    samples: int = 1000
    seed: int = 0
    method: str = "paths"
    target_error: float | None = None
    keep_samples: bool = False
    curve: float | None = None
    groups: str | None = None
    without: Any = None

    def parameters(self, network: Network) -> dict[str, Any]:
        if self.groups is not None and not network.attributes:
            raise InputError("--groups names a column of the roster. Add --people FILE.")
        return {
            "samples": whole_number("--samples", self.samples, 1, 2**32 - 1),
            "seed": seed_number(self.seed),
            "method": one_of("--method", self.method, ("paths", "steps")),
            "target_error": None if self.target_error is None else positive("--target-error", self.target_error),
            "keep_samples": bool(self.keep_samples),
            "curve": None if self.curve is None else positive("--curve", self.curve),
            "groups": None if self.groups is None else one_of("--groups", str(self.groups), network.attributes),
            "without": named(network, "--without", self.without),
            "draw_version": DRAW_VERSION,
        }


def request_sampling(network: Network, model: Model, questions: Questions, sampling: Sampling) -> Plan:
    parameters = model.parameters(network) | questions.parameters(network) | sampling.parameters(network)
    removed = set(parameters["without"] or [])
    for option in ("sources", "infected", "targets"):
        if both := removed.intersection(parameters[option] or []):
            raise InputError(f"--without removes {min(both)!r}, whom --{option} names. Take them out of one.")
    if len(removed) == len(network):
        raise InputError("--without removes everyone. Leave someone in.")
    if parameters["groups"] and parameters["infected"]:
        raise InputError("--groups needs each outbreak to start in one group, so it cannot go with --infected.")
    if parameters["method"] == "steps":
        for option in ("latent_period", "infectious_period", "without", "delay"):
            if parameters[option] and parameters[option] != "geometric":
                raise InputError(f"--method steps cannot honour {flag_of(option)}. Drop one of them.")
    rates, curve = model.rates(network), sampling.curve is not None
    parameters["tick"] = tick = choose_tick(network, model, rates, curve)
    tables = link_tables(model, rates, tick).to_arrays()
    if removed and parameters["fractions"]:
        tables[SAME_COUNTS] = np.ones(1, bool)
    notes = rounding_warnings(network, model, rates, curve, tick)
    for note in notes:
        warn(note)
    return Plan("mit", network, parameters, tables, findings={"notes": notes} if notes else {})


def keep_stored_settings(stored: Plan, request: Plan) -> Plan:
    """A request that goes on with what hpcepi chose for a stored run, even where it would now choose otherwise."""
    tick, chosen = stored.parameters.get("tick"), request.parameters.get("tick")
    if tick != chosen and "tick" not in stored.options | request.options:
        request = replace(request, parameters=request.parameters | {"tick": tick})
        if not differences(stored, request, ignoring=("samples",)):
            warn(
                f"The stored run keeps its tick of {tick:.3g}, which may bias its times. "
                f"A new one, with --force, takes {chosen:.3g}."
            )
    if SAME_COUNTS in request.tables and SAME_COUNTS not in stored.tables:
        warn(
            "The stored run's time_to_fraction_change compares different head counts with and without the people "
            "removed. A new one, with --force, compares the same."
        )
    return request


class Study:
    """A sampling plan, interpreted. `network` is the one analysed: the plan's, less the people removed."""

    def __init__(self, plan: Plan) -> None:
        self.plan, parameters = plan, plan.parameters
        if parameters["draw_version"] != DRAW_VERSION:
            raise HpcepiError(
                f"The run's draws are of version {parameters['draw_version']}, and this hpcepi makes "
                f"version {DRAW_VERSION}. Use the same hpcepi everywhere."
            )
        self.network, self.tick = plan.network, parameters["tick"]
        self.recovers = parameters["infectious_period"] is not None
        self.paired = bool(parameters["without"])
        self.ranked_by = "reach" if self.recovers else "mict"  # outbreaks that die out end soonest
        if self.paired:
            kept = np.ones(len(plan.network), bool)
            kept[find_people(plan.network, "--without", parameters["without"])] = False
            self.network = subnetwork(plan.network, kept)
        self.asked = asked = Asked(self.network, parameters)
        self.group_names, groups = self._groups()
        ticks = math.floor(Fraction(repr(parameters["curve"] or 0)) / Fraction(self.tick) + Fraction(1, 10**6))
        step = max(1, -(-ticks // MOST_CURVE_STEPS))
        points = ticks // step + 1 if parameters["curve"] else 0
        needed = np.array(asked.people_needed, np.int64)
        self.probes = Probes(
            asked.matrix, asked.infected, asked.targets, asked.targets_needed, needed, step, points, groups
        )

    def _groups(self) -> tuple[list[str], np.ndarray]:
        column = self.plan.parameters["groups"]
        if column is None:
            return [], NOBODY
        texts = [text or NO_GROUP for text in self.network.attributes[column]]
        names = list(set(texts))
        if len(names) > MOST_GROUPS:
            raise InputError(f"--groups {column} has {len(names):,} values, and at most {MOST_GROUPS} are allowed.")
        numbers = {names[i]: number for number, i in enumerate(label_order(names))}
        return list(numbers), np.array([numbers[text] for text in texts])

    def whole_links(self) -> Links:
        return LinkTables.from_arrays(self.plan.tables).links(self.plan.network, self.plan.parameters["seed"])

    @cached_property
    def places(self) -> np.ndarray:
        """Where the people analysed are in the plan's network."""
        positions = {label: i for i, label in enumerate(self.plan.network.labels)}
        return np.array([positions[label] for label in self.network.labels])

    @cached_property
    def whole_probes(self) -> Probes:
        """What is compared with, when people are removed."""
        needed = self.probes.people_needed
        if SAME_COUNTS not in self.plan.tables:
            needed = np.array(Asked(self.plan.network, self.plan.parameters).people_needed, np.int64)
        infected, targets = self.places[self.probes.infected], self.places[self.probes.targets]
        return Probes(False, infected, targets, self.probes.targets_needed, needed)

    @cached_property
    def extremes(self) -> Extremes:
        return Extremes(self.whole_extremes.links.among(self.places)) if self.paired else self.whole_extremes

    @cached_property
    def whole_extremes(self) -> Extremes:
        return Extremes(self.whole_links())

    @cached_property
    def untouched(self) -> np.ndarray:
        links = self.whole_extremes.links
        return untouched_parts(links, np.isin(np.arange(links.people), self.places))[self.places]

    def allows_bounds(self, links: Links) -> bool:
        """Whether only everyone's covering time is wanted, under distances that are the same both ways."""
        more = ("matrix", "sources", "infected", "targets", "fractions", "curve", "groups", "without", "keep_samples")
        parameters = self.plan.parameters
        plain = not self.recovers and parameters["method"] == "paths" and not any(map(parameters.get, more))
        return links.symmetric and plain

    def spreading(self, links: Links) -> np.ndarray:
        """Whether each source's outbreak has anyone to infect."""
        tails, heads = links.arcs()
        if len(infected := self.asked.infected):
            return np.array([(np.isin(tails, infected) & ~np.isin(heads, infected)).any()])
        return np.isin(self.asked.sources, tails)

    def make_sampler(self, links: Links, rows: int) -> BaseSampler:
        from hpcepi.kernels.cpu.sampler import Sampler

        if self.plan.parameters["method"] == "steps":
            from hpcepi.kernels.cpu.steps import StepSampler

            return StepSampler(links, rows, person_keys(self.network.labels, self.plan.parameters["seed"]))
        if self.paired:
            from hpcepi.kernels.cpu.paired import PairedSampler

            reduced = Sampler(links.among(self.places), rows)
            return PairedSampler(reduced, Sampler(links, rows), self.places, self.whole_probes.people_needed)
        return Sampler(links, rows)
