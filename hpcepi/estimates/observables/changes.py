"""Paired changes from the baseline. The same draws serve both scenarios, so a change has far less noise than either.

A change counts only in the samples where both values exist. It is summed by its size, with the falls summed again.
"""

from collections.abc import Callable

import numpy as np

from hpcepi.compute.totals import Totals, add_totals
from hpcepi.engines.sums import in_sets, summed
from hpcepi.estimates.certainty import untouched_parts
from hpcepi.estimates.errors import LARGE_OUTBREAK, Mean, Values, moments, widen_error
from hpcepi.estimates.observables.base import Batch, Observable, Results, Scope
from hpcepi.estimates.observables.blocks import Block
from hpcepi.estimates.observables.goals import TIMES, among_goals, by_goal
from hpcepi.estimates.observables.pairs import MIT, first_cases
from hpcepi.estimates.observables.spread import MICT, REACH
from hpcepi.estimates.timed_certainty import limits_of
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

    def finalise(self, *blocks: Block) -> Results:
        (block,) = blocks
        settled = first_cases(block) | _untouched(block, np.arange(len(self.study.network)))
        return {"mit_change": _time_change(block, "time", "times", settled)}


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

    def finalise(self, *blocks: Block) -> Results:
        (block,), (main, baseline) = blocks, self.study.networks
        soon, late = block.bounds
        soon_before, late_before = limits_of(baseline).outcomes(main.places[block.sources], block.queries[1])
        apart = soon.reach == soon_before.reach  # from everyone who is removed
        same_cases = (soon.reach == late.reach) & (soon_before.reach == late_before.reach)
        results: Results = {"mict_change": _time_change(block, "cover", "cover", apart)}
        reach = block.moments("reach").mean
        results["reach_change"] = _change(
            block,
            "reach",
            jump=np.maximum(np.maximum(reach / block.seeds - 1, 1), _hidden_change(block, soon_before.reach, reach)),
            largest_rise=soon_before.reach.astype(float) - block.seeds,
            certain=apart | same_cases | (not self.options.may_die_out),
        )
        if (queries := block.queries[0]).goals:
            settled = apart[:, None] | (late.goals == 0)
            if queries.targets_needed and not block.moments("goals_change").mean[:, 0].all():
                settled[:, 0] |= _untouched(block, queries.targets).all(axis=1)
            results |= by_goal("time_to_{}_change", _time_change(block, "goals", "goals", settled), block)
        return results


def _hidden_change(block: Block, most: np.ndarray, reach: np.ndarray) -> Values:
    """The cases that the removal saves if it prevents a large outbreak. Each source can infect so many at `most`."""
    if not block.study.options.may_die_out or most.max(initial=0) < LARGE_OUTBREAK:
        return 0
    typical = limits_of(block.study.networks[1]).typical_outbreak(block.queries[1])
    saved = np.minimum(typical["reach"], most) - reach
    return np.where(saved >= LARGE_OUTBREAK, saved, 0)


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
        {f"{name}_change": Variable(own.dimensions, meaning.format(name)) for name, own in variables.items()}
    )


def _untouched(block: Block, people: np.ndarray) -> np.ndarray:
    """Whether no route from each source to each of these people passes anyone who is removed."""
    parts = untouched_parts(block.study.main)
    start_together = (parts[block.queries[0].infected] == parts[block.sources[0]]).all()
    return np.asarray((parts[block.sources, None] == parts[people]) & start_together)


def _change(
    block: Block,
    quantity: str,
    jump: Values,
    largest_rise: Values,
    certain: Callable[[np.ndarray], np.ndarray] | np.ndarray,
) -> Mean:
    name = f"{quantity}_change"
    found = sizes = block.moments(name)
    if f"{name}.falls" in block.totals:
        totals = dict(block.totals)
        falls = totals[f"{name}.falls"].astype(np.uint64)
        rises = totals[f"{name}.sum"].astype(np.uint64) - falls
        net = np.maximum(rises, falls) - np.minimum(rises, falls)
        if f"{name}.products" in totals:
            products = totals[f"{name}.products"].astype(np.uint64)
            totals[f"{name}.products"] = np.where(falls > rises, -products, products)
        found = moments(totals | {f"{name}.sum": net}, name, block.samples, block.stratum_count)
        found.mean[falls > rises] *= -1
    return widen_error(found, block.samples, jump=jump, rise=sizes.mean, largest_rise=largest_rise, certain=certain)


def _time_change(block: Block, quantity: str, field: str, settled: np.ndarray) -> Mean:
    """A change that was never seen is taken to be about as large as the time's own spread."""
    main, baseline = block.study.networks

    def certain(steady: np.ndarray) -> np.ndarray:
        asked = steady & ~settled & limits_of(baseline).any_constant
        after = block.limits.fixed(field, block.sources, block.queries[0], asked)
        both = limits_of(baseline).fixed(field, main.places[block.sources], block.queries[1], after, main.places)
        return np.asarray(settled | both)

    spread = np.fmax(block.moments(quantity).deviation, limits_of(baseline).jump)
    if block.study.options.may_die_out and field == "cover":  # a removal may cut off a case, and those whom it infects
        spread = np.maximum(spread, 2 * limits_of(baseline).generation)
    return _change(block, quantity, spread, 3 * spread, certain).times(block.study.tick)
