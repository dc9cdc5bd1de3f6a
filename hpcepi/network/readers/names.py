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
    "building group club meeting careunit"
)
HOUSEHOLDS = word_set("household hh hhid family")
KEYS = word_set("id uuid uid guid key code no nr num number name label")
PERSONS = word_set(
    "node vertex airport person people user individual participant respondent ego alter case contact patient nurse "
    "doctor staff hcw resident visitor student pupil teacher child member employee worker attendee subject "
    "actor partner contacts friends partners neighbours neighbors"
)
INFECTORS = word_set("infector infectedby infectorid infectedbyid")
NOMINEES = word_set("contact friend alter nominee nomination nom partner neighbour neighbor peer choice")
RECORDS = word_set("record rec edge link relationship interaction entry")
ROW_NUMBERS = word_set("unnamed0 row rowid rowname rownumber index idx no nr")
ANSWERS = word_set("yes no true false never rarely sometimes often always daily weekly monthly")
RECEIVERS = word_set("destination dest receiver recipient addressee callee buyer")

# Names for the two ends of a contact, which can stand alone.
_ENDS = _pairs(
    "from to, source target, src dst, src dest, src tgt, source destination, origin destination, origin dest, i j, "
    "u v, ego alter, caller callee, sender receiver, sender recipient, infector infectee, infector infected, "
    "infector case, infectedby case, infectedby id, participant contact, respondent contact, person contact, "
    "case contact, index contact, tail head, seller buyer, donor recipient, actor recipient, giver receiver"
)
_SIDES = _pairs("1 2, a b, 0 1")  # these name the two ends only beside another word
_FILLERS = "(?:node|person|user|vertex|individual|participant|name|airport|uuid|id)*"


class Pair(NamedTuple):
    """Two columns that say the same of the two ends of a contact."""

    first: int
    second: int
    stem: str  # what they say; empty if they are the people themselves


def plain(name: str) -> str:
    """Return a column's name without case, punctuation or a unit in brackets."""
    return re.sub(r"\([^()]*\)|[\W_]", "", name[:200].lower())


def words(name: str) -> list[str]:
    """Split a name into lower-case words and numbers: `sourceNode_ID2` gives source, node, id and 2."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\([^()]*\)", "", name[:200]))
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def says(name: str, vocabulary: frozenset[str]) -> bool:
    """Return whether a name, or one of its words, is in this vocabulary."""
    return plain(name) in vocabulary or not vocabulary.isdisjoint(word for word in words(name) if len(word) > 1)


def names_person(name: str) -> bool:
    """Return whether a name is `id`, `patient`, `Contact name` or the like, and says nothing more."""
    if not plain(name):
        return False
    return re.fullmatch(_FILLERS, plain(name)) is not None or set(words(name)) <= PERSONS | KEYS | {"index"}


def names_time(name: str) -> bool:
    """Return whether a name means a time, as `contact_time` and `admitted_at` do, but not `start_station`."""
    name_words = words(name)
    if (
        names_time_in_a_unit(name)
        or plain(name) in TIME_NAMES
        or (says(name, TIMES) and set(name_words) <= TIMES | STARTS | ENDS | word_set("at on t of"))
    ):
        return True
    return says(name, TIME_NAMES | {"onset"}) and not says(name, PERSONS - {"contact"})


def names_time_in_a_unit(name: str) -> bool:
    """Return whether a name is a time and its unit, as `time_seconds` is, but not `time_spent_seconds`."""
    return says(name, TIME_NAMES) and set(words(name)) <= TIME_NAMES | UNIT_WORDS.keys() | {"in"}


def names_duration(name: str) -> bool:
    """Return whether a name means a duration, as `duration_sec`, `length_of_stay` and `minutes` do."""
    is_a_unit = plain(name) in word_set("seconds minutes hours days")
    return is_a_unit or says(name, word_set("duration dur los lengthofstay"))


def names_an_amount(name: str) -> bool:
    """Return whether a name says how much and not when, as `Hours per day`, `minutes/day` and `time spent` do."""
    amount = r"\b(per|spent|together|(minutes|mins|hours|hrs|days|times) (a |each )?(day|week|month))\b"
    return re.search(amount, " ".join(words(name))) is not None


def names_rows(name: str) -> bool:
    """Return whether a name is one that pandas, R or a person gives to a column of row numbers."""
    return name in ("X", "X.1", "...1") or not plain(name) or plain(name) in ROW_NUMBERS


def is_known(name: str) -> bool:
    """Return whether a text reads as the name of a column, and not as a label such as `Patient 7`."""
    known = TIMES | MEASURES | CATEGORIES | PLACES | KEYS | PERSONS
    return len(name) > 1 and not re.search(r"\d", name) and (says(name, known) or names_person(name))


def named_people(names: Sequence[str]) -> tuple[int, int] | None:
    """Return the positions of the two columns of people, if their names show which they are."""
    positions = {plain(name): i for i, name in reversed(list(enumerate(names)))}
    bare = {re.sub(f"^{_FILLERS}|{_FILLERS}$", "", name): i for name, i in positions.items()}
    for first, second in _ENDS:
        for known in (positions, bare, {name.removesuffix("id"): i for name, i in positions.items()}):
            if first in known and second in known:
                return known[first], known[second]
    nouns = {key: i for key, i in bare.items() if plain(names[i]) != key}
    return next(((nouns[a], nouns[b]) for a, b in _SIDES if a in nouns and b in nouns), None)


def names_a_movement(start: str, end: str, timed: bool) -> bool:
    """Return whether two columns are named like `origin` and `destination`, `seller` and `buyer`, or two wards.

    Any edge list may have `src` and `dest`, or `sender` and `receiver`, so those count only beside times.
    """
    is_one_way = says(end, RECEIVERS) or says(start, word_set("sender caller seller donor giver"))
    are_places = all(says(name, PLACES | word_set("farm herd hospital")) for name in (start, end))
    return says(start, word_set("origin departure")) or (timed and (is_one_way or are_places))


def paired(names: Sequence[str]) -> list[Pair]:
    """List the pairs of columns such as `class_i` and `class_j`, `source_sex` and `target_sex`, or `Ci` and `Cj`."""
    name_words = [[name[0].lower(), name[1]] if re.fullmatch("[A-Z][ij]", name) else words(name) for name in names[:64]]
    pairs = []
    for (i, one), (j, other) in permutations(enumerate(name_words), 2):
        ends = [[a, b] for a, b in zip(one, other, strict=False) if a != b]
        if len(one) == len(other) and len(ends) == 1 and ends[0] in (_ENDS + _SIDES if len(one) > 1 else _ENDS):
            pairs.append(Pair(i, j, "_".join(a for a, b in zip(one, other, strict=True) if a == b)))
    return pairs


def numbered_families(names: Sequence[str]) -> dict[str, list[int]]:
    """Return the positions of columns such as `friend1`, `friend2` and `friend3`, by their stem."""
    families = dict[str, list[int]]()
    for i, name_words in enumerate(map(words, names)):
        if len(name_words) > 1 and sum(word.isdecimal() for word in name_words) == 1:
            families.setdefault("_".join(word for word in name_words if not word.isdecimal()), []).append(i)
    return {stem: columns for stem, columns in families.items() if len(columns) > 1}
