"""The same outbreaks with the order of the contacts taken away, to see whether it matters.

Each pair keeps its records, but they fall at random over the recording. That is the static, weighted network that
flattening makes, under the very same model, starts and end.
"""

import numpy as np

from hpcepi.engines.by_source.outcomes import Queries
from hpcepi.estimates.errors import Moments, moments_of
from hpcepi.model.draws.timed import TimedLinks
from hpcepi.model.study import Study

SHUFFLED_RECORDS = 5 * 10**6  # in all the shuffles
SECONDS = 3  # of sampling, about
MOST_SAMPLES = 2000


def flattened_reach(study: Study, sources: np.ndarray) -> Moments:
    """Return the mean size of the outbreak from each source. Its error comes from the spread between shuffles."""
    from hpcepi.engines.by_source.temporal.sampler import TimedSampler

    links, random = study.main.links, np.random.default_rng(study.options.seed)
    assert isinstance(links, TimedLinks)
    stamps = links.records[:, 2]
    spacing = int(np.gcd.reduce(stamps, initial=0)) or 1
    shuffles = int(np.clip(SHUFFLED_RECORDS // (len(stamps) + 1), 4, 200))
    affordable = SECONDS / TimedSampler(links, len(sources)).seconds_per_sample
    count = max(int(min(affordable, MOST_SAMPLES) / shuffles), 1)
    sizes = []
    for shuffle in range(shuffles):
        shuffled = spacing * random.integers(int(stamps.max(initial=0)) // spacing + 1, size=len(stamps))
        sampler = TimedSampler(links.with_stamps(shuffled), len(sources))
        session = sampler.open(sources, Queries(False, study.seeding.infected))
        sizes.append(session.solve(range(shuffle * count, (shuffle + 1) * count), False).reach.mean(axis=0))
    return moments_of(np.array(sizes))
