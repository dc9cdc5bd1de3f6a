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
    column: str  # as --weight takes it
    title: str  # as a message gives it
    is_named: bool = False  # as a weight, and as nothing else
    is_numeric: bool = True


def suggests_weight(name: str) -> bool:
    """`minutes`, `body_weight` and `p` do; `distance` does not."""
    return names_weight(name) or plain(name) in WEAK_NAMES or not (WEIGHT_WORDS - {"w"}).isdisjoint(words(name))


def suggests_traffic(name: str) -> bool:
    return suggests_weight(name) or not TRAFFIC.isdisjoint(words(name))


def names_weight(name: str) -> bool:
    """`minutes`, `Contact duration (s)` and `edge_weight` do; `body_weight` does not."""
    spelt = set(words(name))
    return bool(spelt & WEIGHT_WORDS) and spelt <= WEIGHT_WORDS | FILLERS


def plain_weight(possible: list[PossibleWeight]) -> str | None:
    """The one to use, if there is no doubt which."""
    return possible[0].column if len(possible) == 1 and possible[0].is_named and possible[0].is_numeric else None


def flux_choices(flux: PossibleWeight) -> list[str]:
    """The one column of numbers beside the routes is their passengers, unless its name says otherwise."""
    answers = {f"--weight {shlex.quote(flux.column)}": "it is", "--weight-by-records": "each record is one passenger"}
    return [] if flux.is_named else [choice(f"Nothing says whether {flux.title} is the passengers a day.", answers)]


def weight_choices(possible: list[PossibleWeight], can_weigh: bool) -> list[str]:
    if not possible:
        return []
    question = f"{' and '.join(own.title for own in possible)} may say how strong each contact is."
    usable = [own for own in possible if own.is_numeric and can_weigh]
    if not usable:
        question += " Only numbers can be weights." if can_weigh else " This analysis takes no weights."
    answers = {
        f"--weight {shlex.quote(own.column)}": "exposure is in proportion to it, and β or the delay is for one unit"
        for own in usable
    }
    return [choice(question[0].upper() + question[1:], answers | {"--unweighted": "all contacts are alike"})]
