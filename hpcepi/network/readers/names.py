"""What the name of a column says about it."""

import re
from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

from hpcepi.network.units import UNIT_WORDS


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _pairs(text: str) -> list[list[str]]:
    return [pair.split() for pair in text.split(", ")]


WEIGHT_NAMES = word_set("weight weights w value duration count minutes seconds flux passengers")
TIME_NAMES = word_set("t time timestamp datetime date day step timestep")
STARTS = word_set("start begin started entry enter entered admission admitted arrival onset in from since")
ENDS = word_set("end stop ended finish exit left discharge discharged departure terminus out to until")
TIMES = TIME_NAMES | (STARTS | ENDS) - word_set("in out from to left") | word_set("week month year hour when dob")
BIRTHS = word_set("dob birth birthdate birthday born")
MEASURES = WEIGHT_NAMES | word_set(
    "age rssi distance metres meters km tie strength frequency freq score probability prob length hours mins secs "
    "total spent travel lat lon latitude longitude"
)
CATEGORIES = word_set("type sex gender role status relationship relation setting category kind outcome colour color")
PLACES = word_set(
    "place location venue room ward household house home event site school class classroom workplace facility "
    "building group club meeting"
)
KEYS = word_set("id uuid uid guid key code no nr num number name label")
PERSONS = word_set(
    "node vertex airport person people user individual participant respondent ego alter case contact patient nurse "
    "doctor staff hcw resident visitor student pupil teacher child member employee worker attendee subject "
    "actor partner contacts friends partners neighbours neighbors"
)
INFECTORS = word_set("infector infectedby infectorid infectedbyid")
NOMINEES = word_set("contact friend alter nominee nomination nom partner neighbour neighbor peer choice")
RECORDS = word_set("record rec edge link relationship interaction entry")

# The two ends of a contact. These can stand alone,
_ENDS = _pairs(
    "from to, source target, src dst, src dest, src tgt, source destination, origin destination, origin dest, i j, "
    "u v, ego alter, caller callee, sender receiver, sender recipient, infector infectee, infector infected, "
    "infector case, infectedby case, infectedby id, participant contact, respondent contact, person contact, "
    "case contact, index contact, tail head"
)
_SIDES = _pairs("1 2, a b, 0 1")  # and these only beside another word.
_FILLERS = "(?:node|person|user|vertex|individual|participant|name|airport|uuid|id)*"


class Pair(NamedTuple):
    """Two columns that say the same of the two ends of a contact."""

    first: int
    second: int
    stem: str  # what they say; empty if they are the people themselves


def plain(name: str) -> str:
    """A column's name without case, punctuation or a unit in brackets."""
    return re.sub(r"\([^()]*\)|[\W_]", "", name[:200].lower())


def words(name: str) -> list[str]:
    """Of `sourceNode_ID2`: source, node, id and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\([^()]*\)", "", name[:200]))
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def says(name: str, vocabulary: frozenset[str]) -> bool:
    return plain(name) in vocabulary or not vocabulary.isdisjoint(word for word in words(name) if len(word) > 1)


def names_person(name: str) -> bool:
    """Whether it is `id`, `patient`, `Contact name` or the like, and says nothing more."""
    if not plain(name):
        return False
    return re.fullmatch(_FILLERS, plain(name)) is not None or set(words(name)) <= PERSONS | KEYS | {"index"}


def names_time(name: str) -> bool:
    """`contact_time` and `admitted_at` do; `start_station` and `day_nurse` do not."""
    spelt = words(name)
    if (
        names_time_in_a_unit(name)
        or plain(name) in TIME_NAMES
        or (says(name, TIMES) and set(spelt) <= TIMES | STARTS | ENDS | word_set("at on t of"))
    ):
        return True
    return says(name, TIME_NAMES | {"onset"}) and not says(name, PERSONS - {"contact"})


def names_time_in_a_unit(name: str) -> bool:
    """`time_seconds` does; `time_spent_seconds` does not."""
    return says(name, TIME_NAMES) and set(words(name)) <= TIME_NAMES | UNIT_WORDS.keys() | {"in"}


def names_duration(name: str) -> bool:
    """`duration_sec`, `length_of_stay` and `minutes` do."""
    return says(name, word_set("duration dur los lengthofstay")) or plain(name) in (
        "seconds",
        "minutes",
        "hours",
        "days",
    )


def names_rows(name: str) -> bool:
    """As pandas, R and people head a column of row numbers."""
    return name in ("X", "X.1", "...1") or plain(name) in word_set(
        "unnamed0 row rowid rowname rownumber index idx no nr"
    ) | {""}


def is_known(name: str) -> bool:
    """Whether it reads as the name of a column, and not as a label such as `Patient 7`."""
    known = TIMES | MEASURES | CATEGORIES | PLACES | KEYS | PERSONS
    return len(name) > 1 and not re.search(r"\d", name) and (says(name, known) or names_person(name))


def named_people(names: Sequence[str]) -> tuple[int, int] | None:
    """The two columns of people, if their names say so."""
    places = {plain(name): i for i, name in reversed(list(enumerate(names)))}
    bare = {re.sub(f"^{_FILLERS}|{_FILLERS}$", "", name): i for name, i in places.items()}
    for first, second in _ENDS:
        for known in (places, bare, {name.removesuffix("id"): i for name, i in places.items()}):
            if first in known and second in known:
                return known[first], known[second]
    nouns = {key: i for key, i in bare.items() if plain(names[i]) != key}
    return next(((nouns[a], nouns[b]) for a, b in _SIDES if a in nouns and b in nouns), None)


def names_a_movement(start: str, end: str, timed: bool) -> bool:
    """`origin` and `destination` do. `src` and `dest` head any edge list, so they do only in a log."""
    return says(start, word_set("origin departure")) or (timed and says(end, word_set("destination dest")))


def paired(names: Sequence[str]) -> list[Pair]:
    """Such as `class_i` and `class_j`, `source_sex` and `target_sex`, or `Ci` and `Cj`."""
    spelt = [[name[0].lower(), name[1]] if re.fullmatch("[A-Z][ij]", name) else words(name) for name in names[:64]]
    found = []
    for (i, one), (j, other) in permutations(enumerate(spelt), 2):
        ends = [[a, b] for a, b in zip(one, other, strict=False) if a != b]
        if len(one) == len(other) and len(ends) == 1 and ends[0] in _ENDS + _SIDES * (len(one) > 1):
            found.append(Pair(i, j, "_".join(a for a, b in zip(one, other, strict=True) if a == b)))
    return found


def numbered_families(names: Sequence[str]) -> dict[str, list[int]]:
    """The columns such as `friend1`, `friend2` and `friend3`, by their stem."""
    families = dict[str, list[int]]()
    for i, spelt in enumerate(map(words, names)):
        if len(spelt) > 1 and sum(word.isdecimal() for word in spelt) == 1:
            families.setdefault("_".join(word for word in spelt if not word.isdecimal()), []).append(i)
    return {stem: columns for stem, columns in families.items() if len(columns) > 1}
