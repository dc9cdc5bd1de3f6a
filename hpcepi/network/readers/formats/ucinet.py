"""Reading UCINET's DL, which has a header of keywords and then one or more matrices, in full or as lists."""

import re
import shlex

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.building.records import Records
from hpcepi.network.options import Reading, check_size
from hpcepi.network.readers.formats.matrices import entry_records, incidence_records, numbered_labels
from hpcepi.network.readers.values import is_number, is_unknown

START = re.compile(r"\s*dl[\s,]+(n|nr|nc|nm|format)\s*=?\s*\w", re.IGNORECASE)
_DATA = re.compile(r"\bdata\s*:", re.IGNORECASE)
_LABELS = re.compile(r"\b(?:(row|col|column|matrix|level)\s+)?labels(\s+embedded\s*:?|\s*:)", re.IGNORECASE)
_WORD = re.compile(r'"([^"\n]*)"|([^\s,"]+)')

_SHAPES = {"fullmatrix": "full", "fm": "full", "upperhalf": "upper", "uh": "upper", "lowerhalf": "lower", "lh": "lower"}
_TOO_FEW = "It has fewer values than its header declares. Is it truncated?"

Entry = tuple[int, int, float]


def _words(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(text)]


class _Side:
    """The labels of the rows, or of the columns."""

    def __init__(self, size: int, labels: list[str], embedded: bool) -> None:
        self.size, self.embedded, self.positions = size, embedded, {label: i for i, label in enumerate(labels)}

    def position(self, word: str) -> int:
        if not (self.embedded or (word.isdecimal() and len(word) < 18)):
            raise InputError(f"It names {word[:60]!r}, but must use numbers unless its header says `labels embedded`.")
        index = self.positions.setdefault(word, len(self.positions)) if self.embedded else int(word) - 1
        if not 0 <= index < self.size:
            raise InputError(f"It names {word!r}, beyond the {self.size:,} that its header declares. Correct it.")
        return index

    def labels(self) -> list[str]:
        named = len(self.positions)
        if named > self.size or (0 < named < self.size and not self.embedded):
            raise InputError(f"It has {named:,} different labels, but declares {self.size:,}. Correct it.")
        return [*self.positions, *numbered_labels(self.size, 1)[named:]]


class _Header:
    """A header's keywords and labels. Labels are kept under `row`, `col` or `mat`, or under "" for both sides."""

    def __init__(self, text: str) -> None:
        self.keywords, *sections = _LABELS.split(text)
        self.labels, self.embedded = dict[str, list[str]](), set[str]()
        for whose, how, following in zip(sections[::3], sections[1::3], sections[2::3], strict=True):
            kind = (whose or "").lower()[:3].replace("lev", "mat")
            if "embedded" in how.lower():
                self.embedded.add(kind)
                self.keywords += f" {following}"
            else:
                self.labels[kind] = _words(following)

    def setting(self, name: str, value: str = r"\d{1,18}\b") -> str | None:
        match = re.search(rf"\b{name}\b[\s=]*({value})", self.keywords.lower())
        return match and match[1]

    def side(self, count: str, kind: str) -> _Side:
        if (size := self.setting(count)) is None:
            raise InputError("Its header must give the number of people, as in `dl n=5`. Correct it.")
        check_size(int(size))
        return _Side(int(size), self.labels.get(kind) or self.labels.get("", []), bool(self.embedded & {kind, ""}))


def read_dl(text: str, reading: Reading) -> Records:
    if len(parts := _DATA.split(text, 1)) < 2:
        raise InputError("It has no `data:`. Is it truncated?")
    header = _Header(parts[0])
    form, count = header.setting("format", r"\w+") or "fullmatrix", int(header.setting("nm") or 1)
    rows = header.side("n" if header.setting("n") else "nr", "row")
    columns = rows if header.setting("n") else header.side("nc", "col")
    chosen = _chosen(header.labels.get("mat", []), count, reading.sheet)
    if form.startswith(("edgelist", "nodelist", "el", "nl")):
        if len(matrices := re.split(r"(?m)^[ \t]*!.*$", parts[1])) <= chosen:
            raise InputError("It has fewer matrices than its header declares. Is it truncated?")
        entries = _listed_entries(matrices[chosen], form[0] == "e", rows, columns)
    else:
        no_diagonal = "absent" in header.keywords.lower()
        entries = _full_entries(_words(parts[1]), form, no_diagonal, count, rows, columns)[chosen]
    table = np.array(entries, float).reshape(-1, 3)
    pairs, values = table[:, :2].astype(np.int64), table[:, 2]
    if columns is rows or (rows.labels() == columns.labels() and not reading.two_mode):
        return entry_records("UCINET DL", rows.labels(), pairs, values, reading)
    return incidence_records("UCINET DL", rows.labels(), columns.labels(), pairs, values, reading)


def _chosen(titles: list[str], count: int, sheet: str | None) -> int:
    """Return the position of the matrix that --sheet names, or of the only one."""
    titles = titles if len(titles) == count else numbered_labels(min(count, 1000), 1)
    if sheet is None and count == 1:
        return 0
    if sheet not in titles:
        ways = " or ".join(f"--sheet {shlex.quote(title)}" for title in titles[:10])
        raise InputError(f"It holds {count:,} matrices. Choose one, with {ways}.")
    return titles.index(sheet)


def _value(word: str) -> float:
    if not (is_unknown(word) or is_number(word)):
        raise InputError(f"It has {word[:60]!r} where a number must be. Correct it.")
    return 0 if is_unknown(word) else float(word)


def _listed_entries(text: str, as_edges: bool, rows: _Side, columns: _Side) -> list[Entry]:
    entries = list[Entry]()
    for first, *others in filter(None, map(_words, text.split("\n"))):
        row, value = rows.position(first), _value(others[1]) if as_edges and len(others) > 1 else 1
        entries += [(row, columns.position(other), value) for other in (others[:1] if as_edges else others)]
    return entries


def _full_entries(
    words: list[str], form: str, no_diagonal: bool, count: int, rows: _Side, columns: _Side
) -> list[list[Entry]]:
    """Return the entries of each matrix. One that is given as a triangle is mirrored."""
    if form not in _SHAPES:
        raise InputError(f"Its format {form} is not read. Save it as fullmatrix, edgelist1 or nodelist1.")
    if count * rows.size * columns.size > 4 * len(words) + rows.size:
        raise InputError(_TOO_FEW)
    shape, left, matrices = _SHAPES[form], iter(words), []
    try:
        for _ in range(count):
            order = [columns.position(next(left)) if columns.embedded else j for j in range(columns.size)]
            entries = list[Entry]()
            for i in range(rows.size):
                row = rows.position(next(left)) if rows.embedded else i
                span = range(i if shape == "upper" else 0, i + 1 if shape == "lower" else columns.size)
                entries += [(row, order[j], _value(next(left))) for j in span if not (no_diagonal and i == j)]
            matrices.append(entries + [(b, a, value) for a, b, value in entries if a != b and shape != "full"])
    except StopIteration:
        raise InputError(_TOO_FEW) from None
    if next(left, None) is not None:
        raise InputError("It has more values than its header declares. Correct it.")
    return matrices
