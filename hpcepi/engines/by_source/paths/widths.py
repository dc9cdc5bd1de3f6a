"""Which width of lane to try first. It changes the speed alone: work that overflows is redone in the next width."""

import numpy as np

LANES: tuple[type, ...] = (np.uint8, np.uint16, np.uint32)
BREAK_EVEN = 0.4  # the share of failures at which narrow lanes stop paying
PATIENCE = 2  # samples' worth of failures beyond that share


class Widths:
    """The lanes still worth trying, narrowest first."""

    def __init__(self) -> None:
        self.lanes = LANES
        self._excess = 0.0

    def note(self, lane: type, failed: np.ndarray) -> None:
        """Take account of an attempt. `failed` is indexed by sample and, if there are any, by tile."""
        lanes = self.lanes  # threads share this object
        if lane is lanes[0] and len(lanes) > 1:
            # A tile is solved again, but its whole sample is drawn and prepared again.
            share = (failed.mean() + failed.reshape(len(failed), -1).any(axis=1).mean()) / 2
            self._excess += len(failed) * (float(share) - BREAK_EVEN)
            if self._excess > PATIENCE:
                self.lanes, self._excess = lanes[1:], 0.0
