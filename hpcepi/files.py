"""Reading a file's bytes, and decoding them as text. Every file that a user names is read here, within a limit."""

import bz2
import codecs
import gzip
import hashlib
import io
import lzma
import math
import sys
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import IO, Any, NamedTuple

from charset_normalizer import from_bytes

from hpcepi.errors import InputError
from hpcepi.notices import size_text

MOST_BYTES = 2**33  # of a network's file, once expanded
MOST_RATIO = 100  # how far an archive may expand, once past FREE_BYTES
FREE_BYTES = 2**27
ENCODINGS = ["utf_8", "cp1252", "utf_16"]

_COMPRESSORS: dict[str, tuple[tuple[bytes, ...], Any]] = {
    ".gz": ((b"\x1f\x8b",), gzip.open),
    ".bz2": (tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)), bz2.open),
    ".xz": ((b"\xfd7zXZ\0",), lzma.open),
}


class File(NamedTuple):
    content: bytes  # after decompression
    suffix: str  # of the innermost name, in lower case
    sha256: str  # of the file as given


def load_file(path: Path, most_bytes: int = MOST_BYTES, may_be_empty: bool = False) -> File:
    """Read a file, or standard input for `-`, and expand it if it is compressed."""
    try:
        if str(path) == "-":
            content = _read_bounded(sys.stdin.buffer, most_bytes)
        else:
            _check_length(path.stat().st_size, most_bytes)
            with path.open("rb") as stream:
                content = _read_bounded(stream, most_bytes)
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}. Check the path.") from None
    digest, name = hashlib.sha256(content).hexdigest(), PurePath(path.name.lower())
    limit = min(expansion_limit(len(content)), most_bytes)
    try:
        for _ in range(3):
            content, name = _expand(content, name, limit)
    except InputError:
        raise
    except (OSError, EOFError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"The compressed file is truncated or damaged ({error}). Fetch it again.") from None
    if not content.strip() and not may_be_empty:
        raise InputError("The file is empty. Check that it was saved, or copied whole.")
    return File(content, name.suffix, digest)


def expansion_limit(size: int) -> int:
    """Return the number of bytes to which a compressed file of this size may expand."""
    return min(MOST_BYTES, max(FREE_BYTES, MOST_RATIO * size))


def _expand(content: bytes, name: PurePath, limit: int) -> tuple[bytes, PurePath]:
    """Undo one layer of compression, if there is one. Return the content, and the name of the inner file."""
    for suffix, (marks, opener) in _COMPRESSORS.items():
        if content.startswith(marks):
            inner = PurePath(name.name.removesuffix(suffix))
            return _read_bounded(opener(io.BytesIO(content)), limit), inner
    if not content.startswith(b"PK\x03\x04"):
        return content, name
    archive = zipfile.ZipFile(io.BytesIO(content))
    _check_length(sum(member.file_size for member in archive.infolist()), limit)
    if "xl/workbook.xml" in archive.namelist():
        return content, PurePath("book.xlsx")
    if all(member.endswith(".npy") for member in archive.namelist()):
        return content, PurePath("arrays.npz")
    members = [
        member
        for member in archive.namelist()
        if not member.endswith("/")
        and not member.startswith("__MACOSX/")
        and not PurePath(member).name.lower().startswith((".", "readme", "licen"))
    ]
    if len(members) != 1:
        raise InputError(
            f"The archive holds {len(members)} files ({', '.join(members[:5])}). Unpack it and name the one to read."
        )
    return _read_bounded(archive.open(members[0]), limit), PurePath(members[0].lower())


def _read_bounded(stream: IO[bytes], limit: int) -> bytes:
    gathered = io.BytesIO()
    while piece := stream.read(2**22):
        gathered.write(piece)
        _check_length(gathered.tell(), limit)
    return gathered.getvalue()


def _check_length(length: int, limit: int) -> None:
    if length > limit:
        raise InputError(
            f"Its content passes the limit of {size_text(limit)}. If it is packed, unpack it, or use a part."
        )


def binary_format(file: File) -> str | None:
    """Return the binary format that a file's first bytes show, or None if it may be text."""
    if file.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or encrypted Office file, which is not read. Save it as .xlsx or CSV.")
    if file.content.startswith(b"PK\x03\x04"):
        return file.suffix[1:] if file.suffix in (".xlsx", ".npz") else None
    marks = {b"MATLAB 5.0 MAT": "mat", b"MATLAB 7.3 MAT": "mat", b"PAR1\x15": "parquet", b"\x93NUMPY": "npz"}
    return next((kind for mark, kind in marks.items() if file.content.startswith(mark)), None)


@contextmanager
def damage_explained(kind: str) -> Iterator[None]:
    """Turn whatever a parsing library raises for a malformed file into an `InputError`, and hide its warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"It is truncated, damaged or not valid {kind} ({cause}). Correct it, or set --format."
        ) from error


def decode(content: bytes, encoding: str | None = None, what: str = "It") -> tuple[str, list[str]]:
    """Return the text, with every kind of line end made a newline, and a note if it was not UTF-8."""
    try:
        encodings = [codecs.lookup(encoding).name] if encoding else ENCODINGS
    except LookupError:
        raise InputError(f"--encoding is {encoding!r}, but must name one, such as cp1251 or shift_jis.") from None
    matches = from_bytes(content, cp_isolation=encodings, threshold=math.inf, language_threshold=math.inf)
    match = min(matches, key=lambda match: match.encoding != "utf_8", default=None)  # valid UTF-8 is no accident
    text = str(match).removeprefix("\ufeff").removesuffix("\x1a")
    if match is None or "\0" in text or any(c < " " and not c.isspace() for c in text[:10_000]):
        raise InputError(
            "This is a binary file of no known format, or text in another encoding. "
            "Name its encoding with --encoding, such as utf-16-le, or save it as CSV in UTF-8."
        )
    name = codecs.lookup(match.encoding).name
    note = f"{what} was read as {name} text. If names look wrong, set --encoding."
    return text.replace("\r\n", "\n").replace("\r", "\n"), [] if name.startswith(("utf-8", "ascii")) else [note]
