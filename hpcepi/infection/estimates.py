"""From totals to the result variables of a sampling run."""

from collections.abc import Callable

import numpy as np

from hpcepi.infection.study import Study
from hpcepi.kernels import draws
from hpcepi.kernels.totals import BATCHES, Totals
from hpcepi.store.schema import wanted, with_errors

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


def _mean(name: str, totals: Totals, quantity: str, samples: int, unit: float, rows: slice = slice(None)) -> Results:
    from hpcepi.kernels.cpu.moments import moments

    found = moments(totals, quantity, samples, rows)
    if unit != 1:
        for values in found:
            values *= unit
    return {name: found.mean, f"{name}_se": found.error, f"{name}_sd": found.deviation}


def _mean_change(name: str, totals: Totals, quantity: str, samples: int, unit: float) -> Results:
    """A signed change is summed by its size, and its falls are summed again."""
    falls = totals[f"{quantity}.falls"].astype(np.uint64)
    rises = totals[f"{quantity}.sum"].astype(np.uint64) - falls
    net = np.maximum(rises, falls) - np.minimum(rises, falls)
    results = _mean(name, totals | {f"{quantity}.sum": net}, quantity, samples, unit)
    results[name][falls > rises] *= -1
    return results


def _chance(name: str, totals: Totals, quantity: str, samples: int, rows: slice = slice(None)) -> Results:
    chance = np.ones(totals[f"{quantity}.sum"][rows].shape)
    if f"{quantity}.missed" in totals:
        chance = (samples - totals[f"{quantity}.missed"][rows].astype(float)) / samples
    return {name: chance, f"{name}_se": np.sqrt(chance * (1 - chance) / (samples - 1 or np.nan))}


def pair_results(study: Study, totals: Totals, samples: int, rows: slice) -> Results:
    results = _mean("mit", totals, "time", samples, study.tick, rows)
    if study.recovers:
        results |= _chance("p_infected", totals, "time", samples, rows)
    if study.paired:  # removing people never brings an infection forward, so this change has no sign
        results |= _mean("mit_change", totals, "time_change", samples, study.tick, rows)
    return {name: results[name] for name in pair_names(study)}


def source_results(study: Study, totals: Totals, samples: int) -> Results:
    tick, by_goal = study.tick, Results()
    results = {"samples_done": np.full(len(totals["cover.sum"]), samples)}
    results |= _mean("mict", totals, "cover", samples, tick) | _mean("reach", totals, "reach", samples, 1)
    if study.probes.goals:
        by_goal |= _mean("time_to_{}", totals, "goals", samples, tick) | _chance("p_{}", totals, "goals", samples)
    if study.paired:
        results |= _mean_change("mict_change", totals, "cover_change", samples, tick)
        results |= _mean_change("reach_change", totals, "reach_change", samples, 1)
        by_goal |= _mean_change("time_to_{}_change", totals, "goals_change", samples, tick) if by_goal else {}
    for name, values in by_goal.items():  # the targets are the first goal, if there are any
        results[name.format("targets")] = values[:, 0]
        results[name.format("fraction")] = values[:, int(study.asked.targets_needed > 0) :]
    if study.probes.curve_points:
        results |= _mean("curve", totals, "curve", samples, 1)
    return {name: results[name] for name in source_names(study)}


def overall_results(study: Study, blocks: list[Totals], samples: int) -> Results:
    """What compares sources of different blocks, from the sample batches that they all share."""
    filled = min(samples, BATCHES)
    batches = np.concatenate([block["batches"][:filled] for block in blocks], axis=1, dtype=float)
    if study.recovers:
        results = _rank_intervals("reach", batches, lambda sums: -sums)
    else:
        reach = np.concatenate([block["reach.sum"] for block in blocks])
        tiers = np.unique(-reach.astype(float), return_inverse=True)[1]  # those who reach more come first

        def key(sums: np.ndarray) -> np.ndarray:
            return tiers * len(tiers) + _ranks(sums) if tiers.any() else sums

        results = _rank_intervals("mict", batches, key)
    return results | (_group_table(study, blocks, samples) if study.group_names else {})


def _ranks(keys: np.ndarray) -> np.ndarray:
    """Ranks from 1, with ties sharing the best."""
    order = np.argsort(keys)
    ordered, ranks = keys[order], np.empty(len(keys), np.int32)
    new = np.append(True, ordered[1:] != ordered[:-1])
    ranks[order] = np.maximum.accumulate(np.where(new, np.arange(1, len(keys) + 1), 0))
    return ranks


def _rank_intervals(name: str, batches: np.ndarray, key: Callable[[np.ndarray], np.ndarray]) -> Results:
    """Bootstrap over batches. Every source gets the same resample, so their shared noise cancels."""
    count, size = batches.shape
    rank = _ranks(key(batches.sum(axis=0)))
    extremes = np.full((2, TAIL, size), size + 1, np.int32)  # the smallest so far of the ranks, and of their negatives
    picks = draws.random_bits(np.zeros(1, np.uint64), np.arange(RESAMPLES * count)).reshape(RESAMPLES, count) % count
    for chosen in picks.astype(np.int64):
        ranks = _ranks(key(np.bincount(chosen, minlength=count).astype(float) @ batches))  # whole numbers, so exact
        for kept, entering in zip(extremes, (ranks, -ranks), strict=True):
            for held in kept:
                held[:], entering = np.minimum(held, entering), np.maximum(held, entering)
    known = 1 if count > 1 else np.nan
    low = np.minimum(extremes[0, -1], rank) * known
    high = np.maximum(-extremes[1, -1], rank) * known
    return {f"{name}_rank": rank, f"{name}_rank_low": low, f"{name}_rank_high": high}


def _group_table(study: Study, blocks: list[Totals], samples: int) -> Results:
    filled = min(samples, BATCHES)
    groups = study.probes.groups
    count = len(study.group_names)
    low, high, missed = (
        sum(block[f"groups.{part}"][:filled].astype(object) for block in blocks) for part in ("low", "high", "missed")
    )
    pairs = np.bincount(groups[study.asked.sources], minlength=count)[:, None] * (np.bincount(groups) - np.eye(count))
    tried = np.array([len(range(batch, samples, BATCHES)) for batch in range(filled)])[:, None, None] * pairs
    times = np.array(low + high * 2**32, float) * study.tick
    infected = tried - np.array(missed, float)
    results = _ratio("group_mit", times, infected) | _ratio("p_group", infected, tried)
    results["group_mit"][(pairs > 0) & ~infected.any(axis=0)] = np.inf
    return results


def _ratio(name: str, above: np.ndarray, below: np.ndarray) -> Results:
    """A ratio of two sums over batches, with the error found by leaving out each batch in turn."""
    with np.errstate(divide="ignore", invalid="ignore"):
        others = (above.sum(axis=0) - above) / (below.sum(axis=0) - below)
        return {
            name: above.sum(axis=0) / below.sum(axis=0),
            f"{name}_se": np.sqrt((len(above) - 1) * others.var(axis=0)),
        }
