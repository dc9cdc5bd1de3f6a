"""Reading files of settings in TOML. Its parser has no limits, and some short texts would exhaust it."""

import re
import tomllib
from itertools import accumulate
from pathlib import Path
from typing import Any

from hpcepi.errors import InputError

MOST_BYTES = 2**22
MOST_LEVELS = 10  # of brackets, or of the parts of a dotted key
LONGEST_WORD = 100  # a number, or a key without quotes
TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?' r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*",
    re.DOTALL,
)


def read_toml(path: Path, name: str, hint: str = "") -> dict[str, Any]:
    """Return a TOML file's settings. An error starts with `name`, and one about syntax ends with `hint`."""
    from hpcepi.files import decode, load_file

    try:
        text, _ = decode(load_file(path, MOST_BYTES, may_be_empty=True).content)
        _check_structure(TEXT_OR_COMMENT.sub(" ", text))
        return tomllib.loads(text)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name} is not TOML: {error}. {hint}".strip()) from None


def _check_structure(text: str) -> None:
    """Refuse TOML, given without its strings and comments, that nests too deeply or has too long a word."""
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", text))
    dots = (stretch.count(".") for stretch in re.split(r"[\n=,]", text))
    if max(depths, default=0) > MOST_LEVELS or max(dots) >= MOST_LEVELS:
        raise InputError(f"Its brackets or dotted keys pass the limit of {MOST_LEVELS} levels. Correct it.")
    if max(map(len, re.findall(r"\w+", text)), default=0) > LONGEST_WORD:
        raise InputError(f"A number or a bare key passes the limit of {LONGEST_WORD} characters. Correct it.")
