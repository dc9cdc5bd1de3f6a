"""What the driver sees of a run: its plan, which objects are there, and the opening and closing of staging folders."""

import itertools
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Set
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

from hpcepi.errors import DamagedRunError, InputError
from hpcepi.store import metadata, migrate
from hpcepi.store.encoding import decode_part
from hpcepi.store.locking import LOCK, driving
from hpcepi.store.objects import PARTS, RECEIPT, DiskStore, Stamp, Stamps, Store, make_folder, read_verified
from hpcepi.store.plan import Plan, check_format, plan_from_arrays, plan_to_arrays
from hpcepi.store.schema import Schema

PLANS = ("work/plan", "work/plan-copy")  # the one object that cannot be computed again, so it is kept twice
PROGRESS = "work/progress.json"
STAGES = "work/stages"


class Run(Protocol):
    watched: bool  # whether others can read it while it is unfinished

    @property
    def store(self) -> Store:
        """The driver's own access to objects."""

    def prepare(self, plan: Plan, schema: Schema) -> list[str]:
        """Make the run ready for tasks, and return the keys of any damaged files that were restored."""

    def stamps(self, keys: Set[str]) -> Stamps:
        """Of every part, and of those of these objects that are there."""

    def delete(self, keys: Iterable[str]) -> None: ...

    def open_stage(self, within: Store | None = None) -> Store:
        """A store for tasks. One that is `within` another closes with it."""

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
        self._skeleton: tuple[Schema | None, dict[str, bytes]] = None, {}  # which is slow to make for many people

    def is_ours(self) -> bool:
        return any(os.path.isfile(self.root / key) for key in (LOCK, *PLANS)) or self.is_planless()

    def is_planless(self) -> bool:
        """Whether this is a run's results alone, as after copying them without the work folder."""
        has_plan = any(os.path.isfile(self.root / key) for key in PLANS)
        return not has_plan and {"format_version", "kind", "software"} <= metadata.read_attributes(self.root).keys()

    def plan(self) -> Plan | None:
        """The stored plan, or None if there is none yet."""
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
        """Marks that all change when the run is replaced or extended: its plans' checksums, or else its attributes."""
        marks = set()
        for key in PLANS:
            with suppress(OSError), open(self.root / key, "rb") as file:
                file.seek(-16, os.SEEK_END)
                marks.add(file.read())
        return marks or {json.dumps(metadata.read_attributes(self.root)).encode()}

    def existing(self) -> tuple[Plan, Schema]:
        """The plan and the manifest."""
        plan = self.plan()
        if plan is None or plan.manifest is None:
            fault = "is not an hpcepi run" if self.root.exists() else "does not exist"
            raise InputError(f"{self.root} {fault}. Give the folder that was named with -o.")
        return plan, plan.manifest

    def check_target(self) -> Path:
        """Refuse a place that holds something else or cannot be written. Return the nearest folder."""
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
        with driving(self.root):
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
        """The right content of each metadata or coordinate file that is missing or wrong. The root's comes last."""
        root = metadata.group_document(plan.attributes() | {"complete": self.is_complete()})
        if self._skeleton[0] is not schema:
            self._skeleton = schema, metadata.skeleton(schema)
        faulty = {
            key: content
            for key, content in self._skeleton[1].items()
            if not (self.root / key).exists() or not metadata.is_faithful(key, (self.root / key).read_bytes(), content)
        }
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):  # it is not a run's document
            found = json.loads((self.root / metadata.ROOT).read_bytes())
            found["attributes"] = migrate.attributes_as_read(found["attributes"])
            if metadata.is_faithful(metadata.ROOT, json.dumps(found).encode(), root):
                return faulty
        return faulty | {metadata.ROOT: root}

    def faulty_plans(self) -> list[str]:
        sound = self.store.verify(PLANS)
        return [key for key in PLANS if key not in sound]

    def stamps(self, keys: Set[str]) -> Stamps:
        """Folders are listed from the top down, so that no absent name is looked up, for NFS to remember."""
        found, folders = Stamps(), [""]
        wanted = {f"{parent}/" for key in {key.rpartition("/")[0] for key in keys} for parent in _lineage(key)}
        wanted |= {f"{parent}/" for parent in _lineage(PARTS)}
        while folders and self.root.is_dir():
            folder = folders.pop()
            with os.scandir(self.root / folder) as entries:
                for entry in entries:
                    key = folder + entry.name
                    if f"{key}/" in wanted and entry.is_dir():
                        folders.append(f"{key}/")
                    elif (key in keys or folder == f"{PARTS}/") and not entry.is_dir():
                        with suppress(FileNotFoundError):  # a running driver has just removed it
                            found[key] = Stamp.of(entry.stat())
        return found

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
        """The driver's last record, with `receipts`: how many tasks a job array has finished since."""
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


def _lineage(folder: str) -> list[str]:
    """A folder's key, and those of the folders above it."""
    return list(itertools.accumulate(folder.split("/"), "{}/{}".format))


def _remove(folder: Path) -> None:
    """Renaming first takes the folder from its writers in one step."""
    gone = folder.with_name(f"closed-{uuid.uuid4().hex}")
    with suppress(FileNotFoundError):
        try:
            folder.rename(gone)
        except OSError:  # a full disk may refuse even this
            gone = folder
        shutil.rmtree(gone, ignore_errors=True)


def _unwritable(root: Path, reason: str | None) -> InputError:
    return InputError(f"The output {root} cannot be written: {reason}. Choose another -o.")
