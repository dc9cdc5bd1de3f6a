"""Writing an output file so that nothing is lost."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hpcepi.errors import InputError


@contextmanager
def output_file(out: Path, force: bool) -> Iterator[Path]:
    """A draft that becomes `out` only once it is whole."""
    if os.path.lexists(out) and not force:
        raise InputError(f"{out} exists. Choose another -o, or replace it with --force.")
    draft = out.with_name(f".{out.name}.{os.getpid()}")
    try:
        draft.touch()
        try:
            yield draft
            draft.replace(out)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror or error}. Choose another -o.") from None
