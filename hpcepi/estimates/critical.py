"""Which spreader is the most critical. Every ranking, table and policy takes its order from here."""

import numpy as np


def deciding_measure(may_die_out: bool) -> str:
    """Return the measure to rank by. Outbreaks that die out end soonest, so `mict` is then no measure of danger."""
    return "reach" if may_die_out else "mict"


def criticality(measure: str, reach: np.ndarray, cover: np.ndarray) -> list[np.ndarray]:
    """Return keys to compare in turn, the larger being the more critical. Means and sums serve alike.

    A covering time only compares outbreaks that reach equally many people.
    """
    return [reach, -cover] if measure == "mict" else [reach]
