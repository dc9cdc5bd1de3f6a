"""Paired changes from the baseline. The same draws serve both scenarios, so a change has far less noise than either.

A change counts only in the samples where both values exist. Totals cannot be negative, so a change is summed by its
absolute size, and the falls are also summed apart.
"""

import numpy as np

from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.sums import in_sets, summed
from hpcepi.estimates.bounds import ValueBounds
from hpcepi.estimates.bounds.by_source import untouched_parts
from hpcepi.estimates.errors import Mean, Moments, moments, widen_error
from hpcepi.estimates.observables.base import Batch, Block, Observable, Results, Scope
from hpcepi.estimates.observables.spread import MICT, MIT, REACH, TIMES, among_goals, by_goal, first_cases
from hpcepi.model.draws import NEVER
from hpcepi.store.schema import Variable, Variables, with_errors


class PairChanges(Observable):
    scope, quantity, needs_times = Scope.PAIRS, "time_change", True

    def is_wanted(self) -> bool:
        return len(self.study.networks) > 1 and self.options.matrix

    def variables(self) -> Variables:
        return _changes_in(MIT)

    def tally(self, batch: Batch, totals: Totals) -> None:
        from hpcepi.engines.by_source.pair_sums import add_times

        after, before = (outcomes.times for outcomes in batch.outcomes)
        before = before.take(self.study.main.places, axis=2)
        if self.options.temporal and self.options.recovers:  # a later case may reach someone sooner, or at all
            add_totals(totals, _change_totals(self.quantity, after, before, 1))
            return
        sizes = np.where(after == NEVER, after, after - before)  # a removal never brings an infection forward
        if self.options.stratify:
            add_totals(totals, summed(self.quantity, sizes, self.options.stratum_count))
        else:
            add_times(totals, self.quantity, sizes)

    def finalise(self, block: Block) -> Results:
        is_unchanged = first_cases(block) | _untouched(block, np.arange(len(self.study.network)))
        return {"mit_change": _time_change(block, "time", "times", is_unchanged)}


class Changes(Observable):
    def is_wanted(self) -> bool:
        return len(self.study.networks) > 1

    def asked_by(self) -> list[str]:
        return ["--without"]

    def variables(self) -> Variables:
        return _changes_in(MICT | REACH | among_goals(TIMES, self.study.seeding))

    def tally(self, batch: Batch, totals: Totals) -> None:
        for field in ("cover", "reach", "goals"):
            after, before = (getattr(outcomes, field) for outcomes in batch.outcomes)
            add_totals(totals, _change_totals(f"{field}_change", after, before, self.options.stratum_count))

    def finalise(self, block: Block) -> Results:
        after, before = block.possible.outbreaks, block.possible_before.outbreaks
        is_apart = after.soonest.reach == before.soonest.reach  # from everyone who is removed
        results: Results = {
            "mict_change": _time_change(block, "cover", "cover", is_apart),
            "reach_change": _reach_change(block, is_apart),
        }
        if (queries := block.queries[0]).goals:
            is_unchanged = is_apart[:, None] | (after.latest.goals == 0)
            if queries.targets_needed and not block.moments("goals_change").mean[:, 0].all():
                is_unchanged[:, 0] |= _untouched(block, queries.targets).all(axis=1)
            results |= by_goal("time_to_{}_change", _time_change(block, "goals", "goals", is_unchanged), block)
        return results


def _change_totals(name: str, after: np.ndarray, before: np.ndarray, stratum_count: int) -> Totals:
    never = (after == NEVER) | (before == NEVER)
    change = np.where(never, 0, after.astype(np.int64) - before)
    totals = summed(name, np.where(never, NEVER, abs(change)).astype(np.uint32), stratum_count)
    totals[f"{name}.falls"] = np.maximum(-change, 0).sum(axis=0, dtype=np.uint64)
    if stratum_count > 1:  # within a set, rises and falls cancel
        net, missed = (in_sets(values, stratum_count).sum(axis=1) for values in (change, never))
        totals.pop(f"{name}.carries", None)
        totals |= {key: sums for key, sums in summed(name, abs(net)).items() if key != f"{name}.sum"}
        totals[f"{name}.products"] = (net * missed).sum(axis=0).astype(np.uint64)
    return totals


def _changes_in(variables: Variables) -> Variables:
    meaning = "mean paired change in {} that the removal makes"
    return with_errors(
        {f"{name}_change": Variable(variable.dimensions, meaning.format(name)) for name, variable in variables.items()}
    )


def _untouched(block: Block, people: np.ndarray) -> np.ndarray:
    """Return whether no route from each source to each of these people passes anyone who is removed."""
    parts = untouched_parts(block.study.main)
    start_together = (parts[block.queries[0].infected] == parts[block.sources[0]]).all()
    return np.asarray((parts[block.sources, None] == parts[people]) & start_together)


def _change_moments(block: Block, quantity: str) -> tuple[Moments, np.ndarray]:
    """Return the moments of the change in a quantity, and the mean of its absolute size."""
    name = f"{quantity}_change"
    sizes = block.moments(name)
    if f"{name}.falls" not in block.totals:
        return sizes, sizes.mean
    totals = dict(block.totals)
    falls = totals[f"{name}.falls"].astype(np.uint64)
    rises = totals[f"{name}.sum"].astype(np.uint64) - falls
    totals[f"{name}.sum"] = np.maximum(rises, falls) - np.minimum(rises, falls)
    if f"{name}.products" in totals:
        products = totals[f"{name}.products"].astype(np.uint64)
        totals[f"{name}.products"] = np.where(falls > rises, -products, products)
    change = moments(totals, name, block.samples, block.stratum_count)
    change.mean[falls > rises] *= -1
    return change, sizes.mean


def _reach_change(block: Block, is_unchanged: np.ndarray) -> Mean:
    """Return the change in the number infected. An unseen one may end an outbreak, or prevent a large one."""
    (change, size), reach = _change_moments(block, "reach"), block.moments("reach").mean
    after, before = (possible.outbreaks.bounds("reach") for possible in (block.possible, block.possible_before))
    jump = np.maximum(reach / block.first_case_count - 1, 1)
    if block.study.options.may_die_out:
        bounds = after.minus(before).pinned(is_unchanged, 0)
        jump = np.maximum(jump, block.possible_before.large_outbreak_cases(reach))
    else:  # the same people are always infected
        bounds = ValueBounds(change.mean, change.mean)
    largest = before.most - block.first_case_count
    return widen_error(change, block.samples, bounds, jump=jump, rise=size, largest_rise=largest)


def _time_change(block: Block, quantity: str, field: str, is_unchanged: np.ndarray) -> Mean:
    """Return the change in a time. An unseen one is taken to be about as large as the spread of the time itself."""
    (change, size), time = _change_moments(block, quantity), block.moments(quantity)
    baseline = block.possible_before.extremes

    def bounds(entries: np.ndarray) -> ValueBounds:
        is_known, times = is_unchanged[entries], time.mean[entries]
        is_wanted = ~is_known & baseline.has_a_fixed_link
        after = block.possible.time_bounds(field, entries, times, is_wanted)
        times_before = times - change.mean[entries]
        before = block.possible_before.time_bounds(field, entries, times_before, is_wanted & after.is_certain)
        return after.minus(before).pinned(is_known, 0)

    spread = np.fmax(time.deviation, baseline.jump)
    if block.study.options.may_die_out and field == "cover":  # a removal may cut off a case, and those whom it infects
        spread = np.maximum(spread, 2 * baseline.generation)
    mean = widen_error(change, block.samples, bounds, jump=spread, rise=size, largest_rise=3 * spread)
    return mean.times(block.study.tick)
