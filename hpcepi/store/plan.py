"""A plan: all that is needed to resume a run or to replay it. Nothing in it is pickled."""

import json
import platform
import uuid
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.graph import Network, fingerprint
from hpcepi.network.layers import Layers
from hpcepi.network.origin import Origin
from hpcepi.network.timeline import Timeline
from hpcepi.store.schema import Schema
from hpcepi.store.tables import Table, are_same_model, arrays_under, flatten_table, load_table
from hpcepi.version import __version__

FORMAT_VERSION = 4
USUAL_SHARE_SECONDS = 2.0


@cache
def _software() -> dict[str, str]:
    packages = {name: version(name) for name in ("numpy", "scipy", "numba", "zarr")}
    return {"hpcepi": __version__, "python": platform.python_version(), **packages}


@dataclass(frozen=True, eq=False)
class Plan:
    kind: str
    network: Network
    parameters: dict[str, Any]  # what was asked, named as the Python options are
    tables: dict[str, np.ndarray] = field(default_factory=dict)  # what the parameters became, once for all
    layout: dict[str, Any] = field(default_factory=dict)  # what is fixed of the cut; results do not depend on it
    options: dict[str, Any] = field(default_factory=dict)  # as the user gave them, to replay the run
    findings: dict[str, Any] = field(default_factory=dict)  # further attributes of the result
    software: dict[str, str] = field(default_factory=lambda: dict(_software()))
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)  # for workers' caches
    format_version: int = FORMAT_VERSION
    manifest: Schema | None = None  # what its folder holds, once it is stored. With that, it opens without its job.

    @property
    def share_seconds(self) -> float:
        """The length of the tasks, in a job that fixes it when it starts."""
        return float(self.layout.get("share_seconds", USUAL_SHARE_SECONDS))

    def table(self, kind: type[Table], prefix: str) -> Table:
        """Return the typed table that is stored under the prefix. Keep it, since each call loads it again."""
        return load_table(kind, self.tables, prefix)

    def with_table(self, table: tuple[Any, ...], prefix: str) -> "Plan":
        """Return the plan with a typed table stored under the prefix, in place of whatever was there."""
        replaced = arrays_under(self.tables, prefix)
        others = {name: array for name, array in self.tables.items() if name not in replaced}
        return replace(self, tables=others | flatten_table(table, prefix))

    def with_shares(self, seconds: float) -> "Plan":
        return replace(self, layout=self.layout | {"share_seconds": seconds})

    def with_notes(self, *notes: str) -> "Plan":
        """Notes are shown with the result."""
        return replace(self, findings=self.findings | {"notes": [*self.findings.get("notes", []), *notes]})

    def attributes(self) -> dict[str, Any]:
        """What a result says about itself."""
        return {
            "format_version": self.format_version,
            "kind": self.kind,
            "parameters": self.parameters,
            "options": self.options,
            "input": self.network.summary(),
            "software": self.software,
            **self.findings,
        }


def check_format(found: Any) -> None:
    if isinstance(found, int) and found > FORMAT_VERSION:
        raise InputError(
            f"The run has format version {found}, and this hpcepi reads up to {FORMAT_VERSION}. Upgrade hpcepi."
        )


def plan_to_arrays(plan: Plan, manifest: Schema) -> dict[str, np.ndarray]:
    network = plan.network
    header = {
        name: getattr(plan, name)
        for name in ("kind", "parameters", "layout", "options", "findings", "software", "identity", "format_version")
    }
    header["manifest"] = manifest.stored()
    header["network"] = [network.labels, network.directed, network.attributes, network._origin.stored()]
    arrays = {"edges": network.edges, "weights": network.weights, "chances": network._chances}
    if isinstance(timeline := network._timeline, Timeline):
        arrays |= {f"timeline.{name}": np.asarray(own) for name, own in timeline._asdict().items() if own is not None}
    if layers := network._layers:
        header["layers"] = layers.names
        arrays |= {
            "layers.contacts": layers.contacts,
            "layers.numbers": layers.numbers,
            "layers.weights": layers.weights,
        }
    return {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        **{name: array for name, array in arrays.items() if array is not None},
        **{f"tables.{name}": table for name, table in plan.tables.items()},
    }


def plan_from_arrays(arrays: dict[str, np.ndarray]) -> Plan:
    header = json.loads(arrays["header"].tobytes())
    check_format(header["format_version"])
    labels, directed, columns, stored_origin = header.pop("network")
    origin = Origin.load(stored_origin)
    attributes = {name: tuple(texts) for name, texts in columns.items()}
    weights, chances = arrays.get("weights"), arrays.get("chances")
    timeline = None
    if "timeline.times" in arrays:
        records = arrays["timeline.contacts"], arrays["timeline.times"], arrays.get("timeline.weights")
        timeline = Timeline(*records, arrays.get("timeline.layers"))
    network = Network(tuple(labels), arrays["edges"], directed, weights, attributes, chances, origin, timeline)
    if "layers" in header:
        exposures = arrays["layers.contacts"], arrays["layers.numbers"], arrays.get("layers.weights")
        network = replace(network, _layers=Layers(tuple(header.pop("layers")), *exposures))
    tables = {name.removeprefix("tables."): table for name, table in arrays.items() if name.startswith("tables.")}
    manifest = Schema.load(header.pop("manifest")) if "manifest" in header else None
    return Plan(network=network, tables=tables, manifest=manifest, **header)


def differences(stored: Plan, asked: Plan, ignoring: tuple[str, ...] = ()) -> list[str]:
    """In words, how a request differs from the plan of an existing run."""
    if stored.kind != asked.kind:
        return [f"it is a run of {stored.kind}, not of {asked.kind}"]
    found = []
    if fingerprint(stored.network) != fingerprint(asked.network):
        found.append(f"its network is another: {stored.network!r} there, {asked.network!r} here")
    medians = stored.parameters.get("vary") or ()  # which follow from the priors, and would read as estimates
    for name in sorted({*stored.parameters, *asked.parameters} - {*ignoring, *medians}):
        there, here = stored.parameters.get(name), asked.parameters.get(name)
        if there != here:
            found.append(f"{name} is {there!r:.60} there and {here!r:.60} here")
    if not (found or are_same_model(stored.tables, asked.tables)):
        found.append("the same options gave another model then, which has since been corrected")
    return found
