"""Ranking people by a measure of `rank` within one call, for a job of another kind."""

from dataclasses import replace

import numpy as np

from hpcepi.checks import one_of
from hpcepi.engines.by_source.engine import SourceEngine
from hpcepi.engines.choose import choose_engine
from hpcepi.errors import InputError
from hpcepi.estimates.critical import criticality
from hpcepi.estimates.measurement import Measurement
from hpcepi.estimates.observables.spread import Spread
from hpcepi.model.options import StudyOptions
from hpcepi.model.resolving import resolve_study
from hpcepi.model.study import Study
from hpcepi.network.graph import Network
from hpcepi.network.timeline import Timeline
from hpcepi.ranking import ordering
from hpcepi.ranking.measures import MEASURES
from hpcepi.ranking.options import OF_WALKS, SAMPLED, Scoring
from hpcepi.ranking.scoring import Scorer, check_directions

RANKING_SAMPLES = range(2**31, 2**31 + 256)
MOST_BY_PAIRS = 10_000  # people, for a measure whose work grows as their square or faster


def ranked_people(network: Network, options: StudyOptions, measure: str, name: str) -> np.ndarray:
    """Return everyone, with the top-ranked first. A time-stamped pair weighs as much as all its records."""
    one_of(name, measure, MEASURES)
    if measure in (*SAMPLED, *OF_WALKS, "betweenness") and len(network) > MOST_BY_PAIRS:
        raise InputError(
            f"{name} is {measure}, which a rule takes for {MOST_BY_PAIRS:,} people at most. Use degree, or find the "
            "top-ranked people with `hpcepi rank` and name them in among."
        )
    check_directions([measure], network)
    if isinstance(timeline := network._timeline, Timeline):
        network = replace(
            network, weights=np.bincount(timeline.contacts, timeline.weights).astype(float), _timeline=None
        )
    keys = measure_keys(network, Scoring(by=(measure,)), options.seed)
    return np.argsort(ordering.ranks(keys)[0], kind="stable")


def measure_keys(network: Network, scoring: Scoring, seed: int, risk: str | None = None) -> list[np.ndarray]:
    """Return the keys that rank by the one measure in `scoring`. A sampled measure uses the basic model."""
    (measure,) = scoring.by
    if MEASURES[measure].score:
        return Scorer(network, scoring).keys_now(measure)
    study, *_ = resolve_study(network, StudyOptions(beta=scoring.beta, risk=risk, seed=seed), announce=False)
    return sampled_keys(study, measure, RANKING_SAMPLES)


def sampled_keys(study: Study, measure: str, samples: range, threads: int = 1) -> list[np.ndarray]:
    """Sample outbreaks from everyone, and return the keys that rank them by `mict` or `reach`."""
    engine = choose_engine(Measurement(study, [Spread]))
    assert isinstance(engine, SourceEngine)
    blocks = (engine.items[first : first + engine.rows] for first in range(0, len(engine.items), engine.rows))
    totals = [engine.totals(block, samples, threads) for block in blocks]
    reach, cover = (
        np.concatenate([sums[f"{part}.sum"] for sums in totals], dtype=float) for part in ("reach", "cover")
    )
    return criticality(measure, reach, cover)
