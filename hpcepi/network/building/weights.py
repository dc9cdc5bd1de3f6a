"""Values that an input has beside its contacts, and that may say how strong each is."""

import shlex
from typing import NamedTuple

from hpcepi.choices import choice
from hpcepi.network.readers.names import plain, word_set, words

WEIGHT_WORDS = word_set(
    "weight weights w value duration durations dur count counts minutes mins seconds secs hours hrs frequency freq "
    "probability prob strength intensity exposure flux passengers"
)
WEAK_NAMES = word_set("p n num contacts ncontacts numcontacts nbcontacts numberofcontacts times length")
TRAFFIC = word_set("flow flows traffic volume trips travellers travelers commuters seats pax people persons")
FILLERS = word_set("contact contacts edge tie total of in n num number transmission infection min s sec h")


class PossibleWeight(NamedTuple):
    """A column or attribute that could be the weight."""

    column: str  # its name as --weight takes it
    title: str  # its name as a message gives it
    is_named: bool = False  # whether its name says that it is a weight, and says nothing else
    is_numeric: bool = True


def suggests_weight(name: str) -> bool:
    """Return whether a name hints at a weight, as `minutes`, `body_weight` and `p` do, but not `distance`."""
    return names_weight(name) or plain(name) in WEAK_NAMES or not (WEIGHT_WORDS - {"w"}).isdisjoint(words(name))


def suggests_traffic(name: str) -> bool:
    return suggests_weight(name) or not TRAFFIC.isdisjoint(words(name))


def names_weight(name: str) -> bool:
    """Return whether a name can only mean a weight, as `Contact duration (s)` does, but not `body_weight`."""
    name_words = set(words(name))
    return bool(name_words & WEIGHT_WORDS) and name_words <= WEIGHT_WORDS | FILLERS


def plain_weight(possible: list[PossibleWeight]) -> str | None:
    """Return the column to use as the weight, if there is no doubt which it is."""
    return possible[0].column if len(possible) == 1 and possible[0].is_named and possible[0].is_numeric else None


def flux_choices(flux: PossibleWeight) -> list[str]:
    """Ask whether the column of numbers beside the routes is their passengers, unless its name says so."""
    answers = {f"--weight {shlex.quote(flux.column)}": "it is", "--weight-by-records": "each record is one passenger"}
    return [] if flux.is_named else [choice(f"Nothing says whether {flux.title} is the passengers a day.", answers)]


def weight_choices(possible: list[PossibleWeight], can_weigh: bool) -> list[str]:
    """Ask which of these columns is the weight, if any is."""
    if not possible:
        return []
    question = f"{' and '.join(weight.title for weight in possible)} may say how strong each contact is."
    usable = [weight for weight in possible if weight.is_numeric and can_weigh]
    if not usable:
        question += " Only numbers can be weights." if can_weigh else " This analysis takes no weights."
    answers = {
        f"--weight {shlex.quote(weight.column)}": "exposure is in proportion to it, and β or the delay is for one unit"
        for weight in usable
    }
    return [choice(question[0].upper() + question[1:], answers | {"--unweighted": "all contacts are alike"})]
