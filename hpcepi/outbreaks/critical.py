"""Which spreader is the most critical. Every ranking, table and policy takes its order from here."""

import numpy as np


def deciding_measure(recovers: bool) -> str:
    """With recovery, the outbreaks that die out end soonest, so `mict` is no measure of danger."""
    return "reach" if recovers else "mict"


def criticality(measure: str, reach: np.ndarray, cover: np.ndarray) -> list[np.ndarray]:
    """Keys to compare in turn, the larger being the more critical. Means and sums serve alike.

    A covering time only compares outbreaks that reach equally many people.
    """
    return [reach, -cover] if measure == "mict" else [reach]
