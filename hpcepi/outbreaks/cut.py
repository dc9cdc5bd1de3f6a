"""What is fixed of how sampling is cut: the blocks of sources.

How each block's samples are cut follows the workers, in `runtime/rounds.py`.
"""

from dataclasses import dataclass, fields
from typing import Any, Self

from hpcepi.kernels.sampling import TILE

BLOCK_ENTRIES = 2**24  # pairs in a block: enough to share each sample's set-up, few enough for one core's memory


@dataclass(frozen=True)
class Cut:
    """A plan's layout. Results do not depend on it."""

    samples: int  # which the run is to reach; with a target error, those of its next test
    rows: int  # sources in a block
    bounds: bool  # whether the engine is the one that bounds covering times
    seconds_per_sample: float  # of a block, from a pilot

    @classmethod
    def load(cls, layout: dict[str, Any]) -> Self:
        """A layout may hold more: in format 1, a fixed cut of the samples."""
        return cls(**{field.name: layout[field.name] for field in fields(cls)})


def block_rows(sources: int, people: int) -> int:
    """Sources in a block: whole tiles, and if there are few blocks, a number that cores divide."""
    blocks = -(-sources * people // BLOCK_ENTRIES)
    blocks = 1 << (blocks - 1).bit_length() if blocks < 16 else blocks
    return min(sources, -(-sources // (blocks * TILE)) * TILE)
