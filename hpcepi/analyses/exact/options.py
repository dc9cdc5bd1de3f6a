"""The options of the exact chain."""

from dataclasses import dataclass

from hpcepi.model.options import Questions, Transmission
from hpcepi.options.groups import option
from hpcepi.options.kinds import PEOPLE, POSITIVE


@dataclass(frozen=True, kw_only=True)
class ExactOptions(Transmission, Questions):
    core_hours: float = option(1, POSITIVE, "Refuse a problem that would take longer than this on one core.")


@dataclass(frozen=True, kw_only=True)
class ChainOptions(Transmission):
    infected: tuple[str, ...] | None = option(None, PEOPLE, "Start from all of these people, and not from any one.")
