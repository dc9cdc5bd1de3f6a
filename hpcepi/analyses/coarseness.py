"""Whether the stamps are so coarse that chains within them would change the answer."""

import numpy as np

from hpcepi.choices import choice
from hpcepi.engines.outcomes import Queries
from hpcepi.model.timed_draws import TimedLinks

CHAINS_MATTER = 0.05
TRIAL_RECORDS = 4 * 10**7  # in all the samples of a trial


def trial_samples(records: int) -> range:
    """Their number depends on the records alone, and their seed is always 0, so no run is refused by its luck."""
    return range(int(np.clip(TRIAL_RECORDS // (records + 1), 8, 256)))


def chain_choices(strict: tuple[float, float], chained: tuple[float, float]) -> list[str]:
    """A choice or none, from the mean size and duration of the same few outbreaks under each rule."""
    for what, before, after in zip(("size", "duration"), strict, chained, strict=True):
        if abs(after - before) > CHAINS_MATTER * before:
            question = (
                "The time stamps are coarse, so it matters whether a case can pass the infection on within the stamp "
                "in which they caught it."
            )
            answers = {
                "--no-same-time-chains": f"they cannot: in a small trial, the mean outbreak's {what} was {before:,.4g}",
                "--same-time-chains": f"they can: it was {after:,.4g}",
            }
            return [choice(question, answers)]
    return []


def try_chains(links: TimedLinks, sources: np.ndarray, infected: np.ndarray, tick: float) -> list[str]:
    """The trial for outbreaks from each of these sources."""
    from hpcepi.engines.temporal.sampler import TimedSampler
    from hpcepi.engines.temporal.scanning import LANES

    sources, samples = sources[:: -(-len(sources) // LANES)], trial_samples(links.loops * len(links.records))

    def size_and_duration(latent: int) -> tuple[float, float]:
        sampler = TimedSampler(links._replace(latent=latent), len(sources))
        found = sampler.open(sources, Queries(False, infected)).solve(samples, False)
        return found.reach.mean(), found.cover.mean() * tick

    return chain_choices(size_and_duration(0), size_and_duration(-1))
