"""A run as its driver sees it: the plan, the objects that are present, the staging folders and the lock."""

import fcntl
import itertools
import json
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator, Set
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

from hpcepi.errors import DamagedRunError, InputError
from hpcepi.notices import warn
from hpcepi.store import metadata, migrate
from hpcepi.store.encoding import decode_part
from hpcepi.store.objects import PARTS, RECEIPT, DiskStore, Stamp, Stamps, Store, make_folder, read_verified
from hpcepi.store.plan import Plan, check_format, plan_from_arrays, plan_to_arrays
from hpcepi.store.schema import Schema

PLANS = ("work/plan", "work/plan-copy")  # The plan alone cannot be computed again, so it is kept twice.
PROGRESS = "work/progress.json"
STAGES = "work/stages"
LOCK = "work/hpcepi.lock"  # The kernel releases it when its holder dies, so a dead driver never blocks another.
LOCK_WAIT_SECONDS = 2.0  # `status` holds the lock for an instant, and a killed driver takes a moment to go.


class Run(Protocol):
    """The place where a run is kept, on disk or in memory."""

    watched: bool  # whether others can read it while it is unfinished

    @property
    def store(self) -> Store:
        """Return the store through which the driver itself reads and writes objects."""

    def prepare(self, plan: Plan, schema: Schema) -> list[str]:
        """Make the run ready for tasks, and return the keys of any damaged files that were restored."""

    def stamps(self, keys: Set[str]) -> Stamps:
        """Return the stamps of every part, and of those of the named objects that are present."""

    def delete(self, keys: Iterable[str]) -> None: ...

    def open_stage(self, within: Store | None = None) -> Store:
        """Return a store for tasks to write to. One that is `within` another is closed along with it."""

    def close_stage(self, store: Store) -> None: ...

    def close_stages(self) -> None: ...

    def progress(self) -> dict[str, Any]: ...

    def record(self, progress: dict[str, Any]) -> None: ...

    def is_complete(self) -> bool: ...

    def mark(self, plan: Plan, complete: bool) -> None: ...


class DiskRun:
    """A run's folder. Only the holder of its lock (see `claim`) may call the methods that write."""

    watched = True

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.root = Path(path).absolute()
        self.scratch = self.root / STAGES / "driver"  # exists while the run is claimed
        self.store = DiskStore(self.root, self.scratch)
        self._stage = ""
        self._skeleton: tuple[Schema | None, dict[str, bytes]] = None, {}  # cached, since it is slow to make

    def is_ours(self) -> bool:
        return any(os.path.isfile(self.root / key) for key in (LOCK, *PLANS)) or self.is_planless()

    def is_planless(self) -> bool:
        """Return whether the folder holds a run's results alone, as when it was copied without its work folder."""
        has_plan = any(os.path.isfile(self.root / key) for key in PLANS)
        return not has_plan and {"format_version", "kind", "software"} <= metadata.read_attributes(self.root).keys()

    def plan(self) -> Plan | None:
        """Return the stored plan, or None if there is none yet."""
        check_format(metadata.read_attributes(self.root).get("format_version"))
        for key in PLANS:
            with suppress(DamagedRunError, NotADirectoryError):
                return migrate.as_read(plan_from_arrays(decode_part(read_verified(self.root, key))), self.root)
        if self.is_ours() and (self.root / metadata.ROOT).exists():
            fault = "missing" if self.is_planless() else "unreadable"
            raise DamagedRunError(
                f"{self.root} has lost its network and its plan: {' and '.join(PLANS)} are both {fault}. "
                "Restore the work folder, or run the analysis again with --force."
            )
        return None

    def edition(self) -> set[bytes]:
        """Return marks that change when the run is replaced or extended: its plans' checksums, or its attributes."""
        marks = set()
        for key in PLANS:
            with suppress(OSError), open(self.root / key, "rb") as file:
                file.seek(-16, os.SEEK_END)
                marks.add(file.read())
        return marks or {json.dumps(metadata.read_attributes(self.root)).encode()}

    def existing(self) -> tuple[Plan, Schema]:
        """Return the plan and the manifest, or refuse a folder that holds no run."""
        plan = self.plan()
        if plan is None or plan.manifest is None:
            fault = "is not an hpcepi run" if self.root.exists() else "does not exist"
            raise InputError(f"{self.root} {fault}. Give the folder that was named with -o.")
        return plan, plan.manifest

    def check_target(self) -> Path:
        """Refuse a place that holds something else or cannot be written, and return the nearest existing folder."""
        root = self.root
        try:
            if os.path.lexists(root) and not self.is_ours():
                names = {str(path.relative_to(root)) for path in (*root.glob("*"), *root.glob("work/*"))}
                if not root.is_dir() or names - {"work"}:
                    raise InputError(
                        f"{root} exists and is not an hpcepi run, so not even --force replaces it. Choose another -o."
                    )
            folder = next(path for path in (root, *root.parents) if path.exists())
        except OSError as error:
            raise _unwritable(root, error.strerror) from None
        if not folder.is_dir():
            raise _unwritable(root, f"{folder} is not a folder")
        if folder not in (root, root.parent):
            raise _unwritable(root, f"the folder {root.parent} does not exist")
        try:
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise _unwritable(root, error.strerror) from None
        return folder

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Create the folder if need be, and hold its lock."""
        self.check_target()
        try:
            make_folder(self.root / "work")
            (self.root / LOCK).touch()
        except OSError as error:
            raise _unwritable(self.root, error.strerror) from None
        with _holding_lock(self.root):
            _remove(self.scratch)
            make_folder(self.scratch)
            try:
                yield
            finally:
                _remove(self.scratch)

    def prepare(self, plan: Plan, schema: Schema) -> list[str]:
        stored = self.plan()
        changed = stored is None or stored.identity != plan.identity
        if changed and stored is not None:
            self.mark(plan, complete=False)
            self.delete([PROGRESS, *migrate.outdated_keys(stored, self.root, self.part_keys())])
        faulty = list(PLANS) if changed else self.faulty_plans()
        for key in faulty:
            self.store.write(key, plan_to_arrays(plan, schema))
        for key, content in self.faulty_metadata(plan, schema).items():
            self.store.put(key, [content])
            faulty.append(key)
        return [] if changed else faulty

    def faulty_metadata(self, plan: Plan, schema: Schema) -> dict[str, bytes]:
        """Return the right content of each missing or wrong metadata or coordinate file, with the root's last."""
        root = metadata.group_document(plan.attributes() | {"complete": self.is_complete()})
        if self._skeleton[0] is not schema:
            self._skeleton = schema, metadata.skeleton(schema)
        faulty = {
            key: content
            for key, content in self._skeleton[1].items()
            if not (self.root / key).exists() or not metadata.is_faithful(key, (self.root / key).read_bytes(), content)
        }
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):  # it is not a run's document
            document = json.loads((self.root / metadata.ROOT).read_bytes())
            document["attributes"] = migrate.attributes_as_read(document["attributes"])
            if metadata.is_faithful(metadata.ROOT, json.dumps(document).encode(), root):
                return faulty
        return faulty | {metadata.ROOT: root}

    def faulty_plans(self) -> list[str]:
        sound = self.store.verify(PLANS)
        return [key for key in PLANS if key not in sound]

    def stamps(self, keys: Set[str]) -> Stamps:
        """Return the stamps of the parts and of the named objects.

        Folders are listed from the top down, and no absent name is looked up, since NFS would remember its absence.
        """
        stamps, folders = Stamps(), [""]
        wanted = {
            f"{parent}/" for key in {key.rpartition("/")[0] for key in keys} for parent in _folder_and_ancestors(key)
        }
        wanted |= {f"{parent}/" for parent in _folder_and_ancestors(PARTS)}
        while folders and self.root.is_dir():
            folder = folders.pop()
            with os.scandir(self.root / folder) as entries:
                for entry in entries:
                    key = folder + entry.name
                    if f"{key}/" in wanted and entry.is_dir():
                        folders.append(f"{key}/")
                    elif (key in keys or folder == f"{PARTS}/") and not entry.is_dir():
                        with suppress(FileNotFoundError):  # a running driver has just removed it
                            stamps[key] = Stamp.of(entry.stat())
        return stamps

    def part_keys(self) -> Set[str]:
        folder = self.root / PARTS
        return {f"{PARTS}/{name}" for name in os.listdir(folder)} if folder.is_dir() else set()

    def delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            (self.root / key).unlink(missing_ok=True)

    def open_stage(self, within: Store | None = None) -> Store:
        name = uuid.uuid4().hex
        if isinstance(within, DiskStore):
            (within.staging / name).mkdir()
            return DiskStore(self.root, within.staging / name)
        self._stage = name
        make_folder(self.root / STAGES / name)
        return DiskStore(self.root, self.root / STAGES / name)

    def close_stage(self, store: Store) -> None:
        assert isinstance(store, DiskStore)
        _remove(store.staging)

    def close_stages(self) -> None:
        """Shut out every task that may still be running, this driver's or an earlier one's."""
        self._stage = ""
        for folder in list((self.root / STAGES).glob("*")):
            if folder != self.scratch:
                _remove(folder)

    def progress(self) -> dict[str, Any]:
        """Return the driver's last record, with `receipts`, the number of tasks that a job array has since finished."""
        try:
            progress = dict(json.loads((self.root / PROGRESS).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}
        receipts = 0
        for path in (self.root / STAGES / progress["folder"]).glob(f"{RECEIPT}*") if progress.get("folder") else ():
            with suppress(OSError, ValueError):  # it is being written, or removed
                receipts += int(path.read_text())
        return progress | {"receipts": receipts}

    def record(self, progress: dict[str, Any]) -> None:
        folder = self._stage if progress.get("array_job") else ""
        self.store.put(PROGRESS, [json.dumps(progress | {"folder": folder}).encode()], sync=False)

    def is_complete(self) -> bool:
        return metadata.read_attributes(self.root).get("complete") is True

    def mark(self, plan: Plan, complete: bool) -> None:
        attributes = plan.attributes() | {"complete": complete}
        if metadata.read_attributes(self.root) != attributes:
            self.store.put(metadata.ROOT, [metadata.group_document(attributes)])


def clear(run: DiskRun, old: Schema | None, new: Schema) -> None:
    """Remove the files that the old run's manifest lists, and refuse if the new run would overwrite any other.

    If the plan is lost, `old` is None, and the run's arrays are recognised by their metadata.
    """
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


@contextmanager
def _holding_lock(root: Path) -> Iterator[None]:
    """Hold the run's lock, so that there is one driver at a time."""
    with open(root / LOCK, "a") as lock:
        deadline = time.monotonic() + LOCK_WAIT_SECONDS
        while True:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise InputError(
                        f"Another hpcepi is running on {root}. Wait for it, or follow it with `hpcepi status`."
                    ) from None
                time.sleep(0.05)
                continue
            except OSError:
                warn(f"The file system of {root} has no locks. Make sure that only one hpcepi runs on it.")
            break
        yield


def is_driven(root: Path) -> bool:
    """Return whether a driver holds the run's lock."""
    try:
        with open(root / LOCK) as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _folder_and_ancestors(folder: str) -> list[str]:
    return list(itertools.accumulate(folder.split("/"), "{}/{}".format))


def _remove(folder: Path) -> None:
    """Remove a folder. It is renamed first, which takes it away from its writers in one step."""
    gone = folder.with_name(f"closed-{uuid.uuid4().hex}")
    with suppress(FileNotFoundError):
        try:
            folder.rename(gone)
        except OSError:  # a full disk may refuse even this
            gone = folder
        shutil.rmtree(gone, ignore_errors=True)


def _unwritable(root: Path, reason: str | None) -> InputError:
    return InputError(f"The output {root} cannot be written: {reason}. Choose another -o.")
