"""The plan of a run, and how it is stored as arrays. Nothing in it is pickled."""

import json
import platform
import uuid
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.graph import Network, fingerprint
from hpcepi.network.layers import Layers
from hpcepi.network.origin import Origin
from hpcepi.network.timeline import Timeline
from hpcepi.store.schema import Schema
from hpcepi.store.tables import (
    NamedArrays,
    Table,
    are_same_model,
    arrays_under,
    flatten_table,
    load_table,
    without_prefix,
)
from hpcepi.version import __version__

FORMAT_VERSION = 4
USUAL_SHARE_SECONDS = 2.0
HEADER_FIELDS = ("kind", "parameters", "layout", "options", "findings", "software", "identity", "format_version")


@cache
def _software() -> dict[str, str]:
    packages = {name: version(name) for name in ("numpy", "scipy", "numba", "zarr")}
    return {"hpcepi": __version__, "python": platform.python_version(), **packages}


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that is needed to resume a run or to replay it."""

    kind: str
    network: Network
    parameters: dict[str, Any]  # what was asked, named as the Python options are
    tables: NamedArrays = field(default_factory=dict)  # what was worked out from them; read these with `table`
    layout: dict[str, Any] = field(default_factory=dict)  # how the work is cut; results do not depend on it
    options: dict[str, Any] = field(default_factory=dict)  # as the user gave them, to replay the run
    findings: dict[str, Any] = field(default_factory=dict)  # further attributes of the result
    software: dict[str, str] = field(default_factory=lambda: dict(_software()))
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)  # the key of the plan in workers' caches
    format_version: int = FORMAT_VERSION
    manifest: Schema | None = None  # what its folder holds, so that a stored run opens without its job
    table_types: dict[str, type] = field(default_factory=dict)  # of a new plan's tables, by prefix; it is not stored

    @property
    def share_seconds(self) -> float:
        """Return how long each task should take, in a job that fixes that when it starts."""
        return float(self.layout.get("share_seconds", USUAL_SHARE_SECONDS))

    def table(self, kind: type[Table], prefix: str) -> Table:
        """Return the typed table that is stored under the prefix. Keep it, since each call loads it again."""
        return load_table(kind, self.tables, prefix)

    def with_table(self, table: tuple[Any, ...], prefix: str) -> "Plan":
        """Return the plan with a typed table stored under the prefix, in place of whatever was there."""
        replaced = arrays_under(self.tables, prefix)
        others = {name: array for name, array in self.tables.items() if name not in replaced}
        types = self.table_types | {prefix: type(table)}
        return replace(self, tables=others | flatten_table(table, prefix), table_types=types)

    def with_shares(self, seconds: float) -> "Plan":
        return replace(self, layout=self.layout | {"share_seconds": seconds})

    def with_notes(self, *notes: str) -> "Plan":
        """Return the plan with further notes, which are shown with the result."""
        return replace(self, findings=self.findings | {"notes": [*self.findings.get("notes", []), *notes]})

    def attributes(self) -> dict[str, Any]:
        """Return the attributes by which the result describes itself."""
        return {
            "format_version": self.format_version,
            "kind": self.kind,
            "parameters": self.parameters,
            "options": self.options,
            "input": self.network.summary(),
            "software": self.software,
            **self.findings,
        }


def check_format(version: Any) -> None:
    """Refuse a run that a newer hpcepi stored."""
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"The run has format version {version}, and this hpcepi reads up to {FORMAT_VERSION}. Upgrade hpcepi."
        )


class _LayerArrays(NamedTuple):
    contacts: np.ndarray
    numbers: np.ndarray
    weights: np.ndarray | None


class _NetworkArrays(NamedTuple):
    """The arrays of a plan's network. The rest of it is in the header, as JSON."""

    edges: np.ndarray
    weights: np.ndarray | None
    chances: np.ndarray | None
    timeline: Timeline | None
    layers: _LayerArrays | None


def plan_to_arrays(plan: Plan, manifest: Schema) -> NamedArrays:
    network, layers = plan.network, plan.network._layers
    header = {name: getattr(plan, name) for name in HEADER_FIELDS}
    header["manifest"] = manifest.stored()
    header["network"] = [network.labels, network.directed, network.attributes, network._origin.stored()]
    if layers:
        header["layers"] = layers.names
    network_arrays = _NetworkArrays(
        network.edges,
        network.weights,
        network._chances,
        network._timeline if isinstance(network._timeline, Timeline) else None,
        _LayerArrays(layers.contacts, layers.numbers, layers.weights) if layers else None,
    )
    return {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        **without_prefix(flatten_table(network_arrays, "network"), "network."),
        **{f"tables.{name}": array for name, array in plan.tables.items()},
    }


def plan_from_arrays(arrays: NamedArrays) -> Plan:
    header = json.loads(arrays["header"].tobytes())
    check_format(header["format_version"])
    labels, directed, columns, origin = header.pop("network")
    of_network = {name for name in arrays if name.partition(".")[0] in _NetworkArrays._fields}
    of_network.discard("timeline.dated")  # which format 2 has here, and also in the network's origin
    stored = load_table(_NetworkArrays, {f"network.{name}": arrays[name] for name in of_network}, "network")
    network = Network(
        labels=tuple(labels),
        edges=stored.edges,
        directed=directed,
        weights=stored.weights,
        attributes={name: tuple(texts) for name, texts in columns.items()},
        _chances=stored.chances,
        _origin=Origin.load(origin),
        _timeline=stored.timeline,
        _layers=Layers(tuple(header.pop("layers")), *stored.layers) if stored.layers else None,
    )
    manifest = Schema.load(header.pop("manifest")) if "manifest" in header else None
    return Plan(network=network, tables=without_prefix(arrays, "tables."), manifest=manifest, **header)


def differences(stored: Plan, asked: Plan, ignoring: tuple[str, ...] = ()) -> list[str]:
    """Return, in words, each way in which a request differs from the plan of an existing run."""
    if stored.kind != asked.kind:
        return [f"it is a run of {stored.kind}, not of {asked.kind}"]
    phrases = []
    if fingerprint(stored.network) != fingerprint(asked.network):
        phrases.append(f"its network is another: {stored.network!r} there, {asked.network!r} here")
    # Parameters that vary hold the medians of their priors, which would read as estimates.
    varied = stored.parameters.get("vary") or ()
    # An option that was added after the run was stored makes no difference, unless the request gives it.
    compared = stored.parameters.keys() | (asked.parameters.keys() & asked.options.keys())
    for name in sorted(compared - {*ignoring, *varied}):
        there, here = stored.parameters.get(name), asked.parameters.get(name)
        if there != here:
            phrases.append("{} is {} there and {} here".format(name, *_where_they_differ(repr(there), repr(here))))
    if not (phrases or _has_tables_of(stored, asked)):
        phrases.append("the same options gave another model then, which has since been corrected")
    return phrases


def _where_they_differ(there: str, here: str) -> list[str]:
    """Return a short piece of each text, starting a little before their first difference."""
    first = next((i for i, (one, other) in enumerate(zip_longest(there, here)) if one != other), 0)
    start = max(first - 40, 0)
    return [("…" if start else "") + text[start : start + 70] for text in (there, here)]


def _has_tables_of(stored: Plan, asked: Plan) -> bool:
    """Return whether the stored tables equal the request's, once they have been loaded and flattened as those were."""
    try:
        for prefix, table_type in asked.table_types.items():
            stored = stored.with_table(stored.table(table_type, prefix), prefix)
    except KeyError:  # The stored plan is of a model that had no such table.
        return False
    return are_same_model(stored.tables, asked.tables)
