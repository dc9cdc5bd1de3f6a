"""Making way for a new run. Only the files that the old one's plan lists are removed, and no other is overwritten."""

import os
from contextlib import suppress
from pathlib import Path

from hpcepi.errors import InputError
from hpcepi.store import metadata
from hpcepi.store.runs import PLANS, PROGRESS, DiskRun
from hpcepi.store.schema import Schema


def clear(run: DiskRun, old: Schema | None, new: Schema) -> None:
    """Without an `old` schema, since the plan is lost, arrays are recognised by their metadata."""
    files = old.files() if old else metadata.array_files(run.root, filter(metadata.is_our_array, run.root.iterdir()))
    ours = {Path(key).parts[0] for key in files}
    for name in sorted({*new.variables, *new.coordinates} - ours):
        folder = run.root / name
        if folder.is_file() or os.path.lexists(folder / "c") or os.path.lexists(folder / metadata.ROOT):
            raise InputError(f"{folder} is no part of the run, and the new one needs its name. Move it elsewhere.")
    run.close_stages()
    # The plan goes last, so that a removal that is cut short can be done again.
    run.delete([metadata.ROOT, PROGRESS, *files, *run.part_keys()])
    for folder in sorted({parent for key in files for parent in Path(key).parents[:-1]}, reverse=True):
        with suppress(OSError):  # it holds a file of the user's
            (run.root / folder).rmdir()
    run.delete(PLANS)
