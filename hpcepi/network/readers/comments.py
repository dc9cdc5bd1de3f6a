"""Lines that start with `#` or `%`. Most are comments, but a row may start with the label `#12`, or with `#N/A`."""

import re
import shlex
from collections.abc import Callable, Collection

from hpcepi.network.options import Reading

COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)


def find_comments(text: str) -> dict[int, str]:
    """By line number."""
    found, line, position = {}, 1, 0
    for comment in COMMENT.finditer(text) if "#" in text or "%" in text else ():
        line, position = line + text.count("\n", position, comment.start()), comment.start()
        found[line] = comment[0].strip()[:1000]
    return found


def blank_comments(text: str, rows: Collection[int] = ()) -> str:
    """Comments are blanked, not removed, so that lines keep their numbers. Those numbered in `rows` stay."""
    if not rows:
        return COMMENT.sub("", text) if "#" in text or "%" in text else text
    lines = enumerate(text.split("\n"), 1)
    return "\n".join("" if number not in rows and COMMENT.match(line) else line for number, line in lines)


def sort_comments(
    comments: dict[int, str], first_label: Callable[[int, str], str | None], reading: Reading
) -> tuple[set[int], list[str]]:
    """The lines that are to be read as rows, and a doubt if the options do not say what some are.

    `first_label` gives a line's first field if the line has the shape of a row.
    """
    missing = reading.missing or ()
    labels = {
        number: label
        for number, line in comments.items()
        if line[1:2].isalnum() and line[0] not in missing and (label := first_label(number, line))
    }
    rows = {number for number, label in labels.items() if reading.exact_labels or label in missing}
    if not (unsettled := sorted(labels.keys() - rows)):
        return rows, []
    skipping = shlex.quote(",".join([*missing, *sorted({comments[number][0] for number in unsettled})]))
    doubt = (
        f"Line {unsettled[0]} starts like a comment, but looks like a row: {comments[unsettled[0]][:60]!r}. "
        f"If such lines are rows, add --exact-labels. To skip them, add --missing={skipping}."
    )
    return rows, [doubt]
