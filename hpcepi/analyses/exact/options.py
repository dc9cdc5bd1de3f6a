"""The options of the exact chain."""

from dataclasses import dataclass

from hpcepi.model.options import Infected, Questions, Transmission
from hpcepi.options.groups import option
from hpcepi.options.kinds import POSITIVE


@dataclass(frozen=True, kw_only=True)
class ExactOptions(Transmission, Questions):
    core_hours: float = option(1, POSITIVE, "Refuse a problem that would take longer than this on one core.")


@dataclass(frozen=True, kw_only=True)
class ChainOptions(Transmission, Infected):
    """The options of `transition_matrix`, which asks no question of the chain."""
