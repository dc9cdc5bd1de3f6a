"""Writing an output file so that a failure leaves no partial file, and destroys no existing one."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcepi.errors import InputError, StoppedError
from hpcepi.runtime.stopping import Interrupted, StopRequest


@contextmanager
def output_file(out: Path, force: bool) -> Iterator[Path]:
    """Yield the path of a draft in a private folder, which is renamed to `out` once the block ends without error.

    If it replaces a file, it takes that file's permissions and group.
    """
    if os.path.lexists(out) and not force:
        raise InputError(f"{out} exists. Choose another -o, or replace it with --force.")
    try:
        with StopRequest() as stop, tempfile.TemporaryDirectory(prefix=".hpcepi-", dir=out.parent) as folder:
            draft = Path(folder, out.name)
            draft.touch()
            with stop.at_once():
                yield draft
            if out.is_file():
                shutil.copymode(out, draft)
                with suppress(PermissionError):
                    os.chown(draft, -1, out.stat().st_gid)
            draft.replace(out)
    except Interrupted:
        raise StoppedError(f"Stopped by {stop.reason}. {out} was not written.") from None
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror or error}. Choose another -o.") from None


def make_output_folder(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be made: {error.strerror}. Choose another -o.") from None
