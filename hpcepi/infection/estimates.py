"""From totals to the result variables of a sampling run."""

from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcepi.infection.study import Study
from hpcepi.kernels import draws
from hpcepi.kernels.draws import NEVER
from hpcepi.kernels.outcomes import Outcomes
from hpcepi.kernels.totals import BATCHES, Totals
from hpcepi.store.schema import wanted, with_errors

if TYPE_CHECKING:
    from hpcepi.kernels.cpu.moments import Moments
    from hpcepi.kernels.cpu.rare import Mean

ALL = slice(None)
Results = dict[str, np.ndarray]

RESAMPLES = 199
TAIL = 5  # resamples beyond each end of a 95% interval, the end included


def pair_names(study: Study) -> list[str]:
    means = wanted(mit=True, p_infected=study.recovers, mit_change=study.paired)
    return with_errors(means) if study.probes.matrix else []


def source_names(study: Study) -> list[str]:
    goals = wanted(targets=study.asked.targets_needed, fraction=study.asked.fractions)
    times = [f"time_to_{goal}" for goal in goals]
    means = [*times, *(f"p_{goal}" for goal in goals), *wanted(curve=study.probes.curve_points)]
    if study.paired:
        means += [f"{name}_change" for name in ("mict", "reach", *times)]
    # samples_done is last, and so is written last: it never overstates.
    return [
        "mict",
        "mict_se",
        "mict_sd",
        "reach",
        *wanted(reach_se=study.recovers),
        *with_errors(means),
        "samples_done",
    ]


def overall_names(study: Study) -> list[str]:
    ranks = [f"{study.ranked_by}_rank{end}" for end in ("", "_low", "_high")]
    return ranks + with_errors(["group_mit", "p_group"]) if study.group_names else ranks


class Block:
    """The totals of some sources, and their means with errors."""

    def __init__(self, study: Study, totals: Totals, samples: int, sources: np.ndarray, rows: slice = ALL) -> None:
        self.study, self.totals, self.samples, self.rows = study, totals, samples, rows
        self.sources, self.probes = sources[rows], study.probes

    def moments(self, quantity: str) -> "Moments":
        from hpcepi.kernels.cpu.moments import moments

        return moments(self.totals, quantity, self.samples, self.rows)

    def mean(self, found: "Moments", unit: float = 1, **doubts: Any) -> "Mean":
        from hpcepi.kernels.cpu.rare import cautious

        mean = cautious(found, self.samples, **doubts)
        return mean if unit == 1 else mean._replace(value=mean.value * unit, error=mean.error * unit)

    @cached_property
    def bounds(self) -> tuple[Outcomes, Outcomes]:
        return self.study.extremes.outcomes(self.sources, self.probes)

    @cached_property
    def pair_bounds(self) -> tuple[Outcomes, Outcomes]:
        return self.study.extremes.outcomes(self.sources, self.probes, times=True)

    @cached_property
    def whole_bounds(self) -> tuple[Outcomes, Outcomes]:
        return self.study.whole_extremes.outcomes(self.study.places[self.sources], self.study.whole_probes)

    def time(self, quantity: str, field: str, settled: Any = False) -> "Mean":
        found, extremes = self.moments(quantity), self.study.extremes

        def certain(steady: np.ndarray) -> np.ndarray:
            asked = steady & ~np.asarray(settled) & (extremes.any_constant or found.mean == 0)
            return settled | extremes.fixed(field, self.sources, self.probes, asked)

        return self.mean(found, self.study.tick, jump=extremes.jump, certain=certain)

    def chance(self, quantity: str, field: str) -> "Mean":
        found = self.moments(quantity)
        chance = np.broadcast_to(found.samples / self.samples, found.mean.shape).copy()
        error = np.sqrt(chance * (1 - chance) / (self.samples - 1 or np.nan))

        def certain(_: np.ndarray) -> Any:
            if not self.study.recovers:
                return True
            soon, late = (getattr(own, field) for own in (self.pair_bounds if field == "times" else self.bounds))
            return (soon == NEVER) | (late < NEVER)

        found = found._replace(mean=chance, error=error, samples=self.samples)
        mean = self.mean(found, jump=chance, rise=chance, largest_rise=1, certain=certain)
        return mean._replace(error=np.minimum(mean.error, 0.5))

    def count(self, quantity: str, largest_rise: Any = None) -> "Mean":
        found = self.moments(quantity)
        most, least = (getattr(own, quantity).astype(float) for own in self.bounds)
        rise = found.mean - least
        largest_rise = most - least if largest_rise is None else largest_rise
        return self.mean(found, jump=rise / self.seeds, rise=rise, largest_rise=largest_rise, certain=most == least)

    @property
    def seeds(self) -> int:
        return max(len(self.probes.infected), 1)

    def change(self, quantity: str, unit: float, **doubts: Any) -> "Mean":
        """A signed change is summed by its size, and its falls are summed again."""
        from hpcepi.kernels.cpu.moments import moments

        found = sizes = self.moments(quantity)
        if f"{quantity}.falls" in self.totals:
            falls = self.totals[f"{quantity}.falls"].astype(np.uint64)
            rises = self.totals[f"{quantity}.sum"].astype(np.uint64) - falls
            net = np.maximum(rises, falls) - np.minimum(rises, falls)
            found = moments(self.totals | {f"{quantity}.sum": net}, quantity, self.samples)
            found.mean[falls > rises] *= -1
        return self.mean(found, unit, rise=sizes.mean, **doubts)

    def time_change(self, quantity: str, field: str, settled: np.ndarray) -> "Mean":
        study, jump = self.study, self.study.whole_extremes.jump

        def certain(steady: np.ndarray) -> np.ndarray:
            asked = steady & ~settled & study.whole_extremes.any_constant
            asked = study.extremes.fixed(field, self.sources, self.probes, asked)
            people = study.places
            return settled | study.whole_extremes.fixed(field, people[self.sources], study.whole_probes, asked, people)

        after = self.moments(quantity)
        spread = np.fmax(after.deviation, jump)
        if study.recovers and field == "cover":  # a removal may cut off a case, and those whom it infects
            spread = np.maximum(spread, 2 * study.whole_extremes.generation)
        return self.change(f"{quantity}_change", study.tick, jump=spread, largest_rise=3 * spread, certain=certain)

    def untouched(self, people: Any) -> np.ndarray:
        """Whether no route from each source to each of these people passes anyone who is removed."""
        parts = self.study.untouched
        together = (parts[self.probes.infected] == parts[self.sources[0]]).all()
        return (parts[self.sources, None] == parts[people]) & together


def _pair_means(block: Block) -> dict[str, "Mean"]:
    study, people = block.study, np.arange(len(block.study.network))
    starts = (block.sources[:, None] == people) | np.isin(people, block.probes.infected)
    means = {"mit": block.time("time", "times", starts)}
    if study.recovers:
        means["p_infected"] = block.chance("time", "times")
    if study.paired:
        means["mit_change"] = block.time_change("time", "times", starts | block.untouched(people))
    return means


def spread_means(block: Block) -> dict[str, "Mean"]:
    study, extremes = block.study, block.study.extremes
    if not study.recovers:
        reach = block.mean(block.moments("reach"), certain=True)
        return {"mict": block.time("cover", "cover", reach.value == block.seeds), "reach": reach}
    (soon, late), cover = block.bounds, block.moments("cover")
    may_die = soon.reach > late.reach
    duration = block.mean(
        cover,
        study.tick,
        jump=np.maximum(cover.mean * may_die / block.seeds, extremes.jump),
        rise=cover.mean,
        largest_rise=(soon.reach - block.seeds) * float(extremes.generation),
        certain=~may_die & (soon.cover == late.cover),
    )
    return {"mict": duration, "reach": block.count("reach")}


def _source_means(block: Block) -> dict[str, "Mean"]:
    from hpcepi.kernels.cpu.rare import FEW, Mean

    study, probes = block.study, block.probes
    means, by_goal = spread_means(block), dict[str, Mean]()
    if probes.goals:
        by_goal |= {"time_to_{}": block.time("goals", "goals"), "p_{}": block.chance("goals", "goals")}
    if study.paired:
        (soon, late), (whole_soon, whole_late) = block.bounds, block.whole_bounds
        apart = soon.reach == whole_soon.reach  # from everyone who is removed
        same_cases = not study.recovers or (soon.reach == late.reach) & (whole_soon.reach == whole_late.reach)
        means["mict_change"] = block.time_change("cover", "cover", apart)
        means["reach_change"] = block.change(
            "reach_change",
            1,
            jump=np.maximum(means["reach"].value / block.seeds - 1, 1),
            largest_rise=whole_soon.reach.astype(float) - block.seeds,
            certain=apart | same_cases,
        )
        if probes.goals:
            settled = np.repeat(apart[:, None], probes.goals, axis=1) | (late.goals == 0)
            settled[:, 0] |= block.untouched(probes.targets).all(axis=1) & (probes.targets_needed > 0)
            by_goal["time_to_{}_change"] = block.time_change("goals", "goals", settled)
    for name, mean in by_goal.items():  # the targets are the first goal, if there are any
        means[name.format("targets")] = Mean._make(values[:, 0] for values in mean)
        means[name.format("fraction")] = Mean._make(values[:, int(probes.targets_needed > 0) :] for values in mean)
    if probes.curve_points:
        # Where the curve's end rests on many outbreaks, an earlier point can only have missed a case or two.
        (soon, late), ends = block.bounds, block.moments("curve")
        seldom = (ends.mean[:, -1] - late.curve[:, -1]) ** 2 <= FEW * ends.error[:, -1] ** 2
        means["curve"] = block.count("curve", np.where(seldom[:, None], soon.curve - late.curve, 1))
    return means


def _results(means: dict[str, "Mean"], names: list[str], others: Results) -> tuple[Results, Counter[str]]:
    """The variables of these names, and how many entries of each rest on few events."""
    results = others | {name: mean.value for name, mean in means.items()}
    results |= {f"{name}_se": mean.error for name, mean in means.items()}
    rare = Counter({name: int(mean.rare.sum()) for name, mean in means.items() if name in names})
    return {name: results[name] for name in names}, rare


def pair_results(block: Block) -> tuple[Results, Counter[str]]:
    return _results(_pair_means(block), pair_names(block.study), {})


def source_results(block: Block) -> tuple[Results, Counter[str]]:
    others = {
        "samples_done": np.full(len(block.sources), block.samples),
        "mict_sd": block.moments("cover").deviation * block.study.tick,
    }
    return _results(_source_means(block), source_names(block.study), others)


def overall_results(study: Study, blocks: list[Block]) -> tuple[Results, Counter[str]]:
    """What compares sources of different blocks, from the sample batches that they all share."""
    filled = min(blocks[0].samples, BATCHES)
    batches = np.concatenate([block.totals["batches"][:filled] for block in blocks], axis=1, dtype=float)
    means = [spread_means(block)[study.ranked_by] for block in blocks]
    value, error, rare = (np.concatenate(parts) for parts in zip(*means, strict=True))
    sign, tiers = -1, np.zeros(len(value), int)
    if not study.recovers:
        reach = np.concatenate([block.totals["reach.sum"] for block in blocks])
        sign, tiers = 1, np.unique(-reach.astype(float), return_inverse=True)[1]  # those who reach more come first
    rank, low, high = _rank_intervals(sign * batches, tiers)
    if rare.any():  # resamples cannot show what no sample did
        best, worst = _ranks_between(sign * value, 1.96 * error, tiers)
        low, high = np.where(rare, np.minimum(low, best), low), np.where(rare, np.maximum(high, worst), high)
    name = study.ranked_by
    ranks = {f"{name}_rank": rank, f"{name}_rank_low": low, f"{name}_rank_high": high}
    return _results(_group_means(study, blocks) if study.group_names else {}, overall_names(study), ranks)


def _ranks_between(keys: np.ndarray, margins: np.ndarray, tiers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best and worst rank of each key, if every key may be off by its margin."""
    ends = _ranks(np.nan_to_num(np.append(keys - margins, keys + margins)))
    lows, highs = ends.reshape(2, -1) + tiers * (len(ends) + 1)
    return np.searchsorted(np.sort(highs), lows) + 1, np.searchsorted(np.sort(lows), highs, "right")


def _ranks(keys: np.ndarray) -> np.ndarray:
    """Ranks from 1, with ties sharing the best."""
    order = np.argsort(keys)
    ordered, ranks = keys[order], np.empty(len(keys), np.int32)
    new = np.append(True, ordered[1:] != ordered[:-1])
    ranks[order] = np.maximum.accumulate(np.where(new, np.arange(1, len(keys) + 1), 0))
    return ranks


def _rank_intervals(batches: np.ndarray, tiers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bootstrap over batches. Every source gets the same resample, so their shared noise cancels."""

    def ranked(sums: np.ndarray) -> np.ndarray:
        return _ranks(tiers * len(tiers) + _ranks(sums) if tiers.any() else sums)

    count, size = batches.shape
    rank = ranked(batches.sum(axis=0))
    extremes = np.full((2, TAIL, size), size + 1, np.int32)  # the smallest so far of the ranks, and of their negatives
    picks = draws.random_bits(np.zeros(1, np.uint64), np.arange(RESAMPLES * count)).reshape(RESAMPLES, count) % count
    for chosen in picks.astype(np.int64):
        ranks = ranked(np.bincount(chosen, minlength=count).astype(float) @ batches)  # whole numbers, so exact
        for kept, entering in zip(extremes, (ranks, -ranks), strict=True):
            for held in kept:
                held[:], entering = np.minimum(held, entering), np.maximum(held, entering)
    known = 1 if count > 1 else np.nan
    return rank, np.minimum(extremes[0, -1], rank) * known, np.maximum(-extremes[1, -1], rank) * known


def _group_means(study: Study, blocks: list[Block]) -> dict[str, "Mean"]:
    from hpcepi.kernels.cpu.moments import Moments

    samples = blocks[0].samples
    filled = min(samples, BATCHES)
    groups = study.probes.groups
    count = len(study.group_names)
    low, high, missed = (
        sum(block.totals[f"groups.{part}"][:filled].astype(object) for block in blocks)
        for part in ("low", "high", "missed")
    )
    pairs = np.bincount(groups[study.asked.sources], minlength=count)[:, None] * (np.bincount(groups) - np.eye(count))
    tried = np.array([len(range(batch, samples, BATCHES)) for batch in range(filled)])[:, None, None] * pairs
    times = np.array(low + high * 2**32, float) * study.tick
    infected = tried - np.array(missed, float)
    varies = np.zeros((count, 2, count), bool)  # the times, and the number missed
    for block in blocks:
        soon, late = block.bounds
        np.logical_or.at(varies, groups[block.sources], soon.groups != late.groups)
    chance, error = _ratio(infected, tried)
    certain = ~(varies[:, 1] & study.recovers) | (pairs == 0)
    rise = np.minimum(chance, 1 - chance)
    p_group = blocks[0].mean(Moments(chance, error, error, samples), rise=rise, largest_rise=1, certain=certain)
    time, error = _ratio(times, infected)
    time[(pairs > 0) & ~infected.any(axis=0)] = np.inf
    seen = (infected > 0).sum(axis=0)
    seen = np.where(seen == filled, samples, seen)  # samples with a case, or at least that many
    jump = np.where((seen < samples) | (error == 0), study.extremes.jump * study.tick, 0)
    group_mit = blocks[0].mean(Moments(time, error, error, seen), jump=jump, certain=~varies.any(axis=1))
    return {"group_mit": group_mit, "p_group": p_group._replace(error=np.minimum(p_group.error, 0.5))}


def _ratio(above: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A ratio of two sums over batches, with the error found by leaving out each batch in turn."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = above.sum(axis=0) / below.sum(axis=0)
        others = (above.sum(axis=0) - above) / (below.sum(axis=0) - below)
        error = np.sqrt((len(above) - 1) * others.var(axis=0))
    return ratio, np.where(error < 1e-12 * ratio, 0, error)  # or rounding would pass for spread
