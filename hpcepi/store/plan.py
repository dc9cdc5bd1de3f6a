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
from hpcepi.network.graph import OWN_ATTRIBUTES, Network, fingerprint
from hpcepi.network.timeline import Timeline
from hpcepi.version import __version__

FORMAT_VERSION = 2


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


def plan_to_arrays(plan: Plan) -> dict[str, np.ndarray]:
    network = plan.network
    header = {
        name: getattr(plan, name)
        for name in ("kind", "parameters", "layout", "options", "findings", "software", "identity", "format_version")
    }
    header["network"] = [network.labels, network.directed, network.attributes, network._origin]
    arrays = {"edges": network.edges, "weights": network.weights, "chances": network._chances}
    if isinstance(timeline := network._timeline, Timeline):
        arrays |= {f"timeline.{name}": np.asarray(own) for name, own in timeline._asdict().items() if own is not None}
    return {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        **{name: array for name, array in arrays.items() if array is not None},
        **{f"tables.{name}": table for name, table in plan.tables.items()},
    }


def plan_from_arrays(arrays: dict[str, np.ndarray]) -> Plan:
    header = json.loads(arrays["header"].tobytes())
    check_format(header["format_version"])
    labels, directed, columns, origin = header.pop("network")
    attributes = {name: tuple(texts) for name, texts in columns.items()}
    weights, chances = arrays.get("weights"), arrays.get("chances")
    timeline = None
    if "timeline.times" in arrays:
        records = arrays["timeline.contacts"], arrays["timeline.times"], arrays.get("timeline.weights")
        timeline = Timeline(*records)
    network = Network(tuple(labels), arrays["edges"], directed, weights, attributes, chances, origin, timeline)
    tables = {name.removeprefix("tables."): table for name, table in arrays.items() if name.startswith("tables.")}
    return Plan(network=network, tables=tables, **header)


def differences(stored: Plan, asked: Plan, ignoring: tuple[str, ...] = ()) -> list[str]:
    """In words, how a request differs from the plan of an existing run."""
    if stored.kind != asked.kind:
        return [f"it is a run of {stored.kind}, not of {asked.kind}"]
    found = []
    network = asked.network
    if OWN_ATTRIBUTES not in stored.network._origin:  # it was read by a release that took attributes from rosters alone
        own = network._origin.get(OWN_ATTRIBUTES, ())
        network = replace(
            network, attributes={name: texts for name, texts in network.attributes.items() if name not in own}
        )
    if fingerprint(stored.network) != fingerprint(network):
        found.append(f"its network is another: {stored.network!r} there, {asked.network!r} here")
    for name in sorted({*stored.parameters, *asked.parameters} - set(ignoring)):
        there, here = stored.parameters.get(name), asked.parameters.get(name)
        is_new_switch = name not in stored.parameters and here is False
        if there != here and not is_new_switch:
            found.append(f"{name} is {there!r:.60} there and {here!r:.60} here")
    if not (found or all(_agree(stored.tables.get(name), table) for name, table in asked.tables.items())):
        found.append("it was made by an earlier hpcepi, under a model that has since been corrected")
    return found


def _agree(stored: np.ndarray | None, asked: np.ndarray) -> bool:
    """But for the last bits, which differ between machines."""
    return stored is not None and stored.shape == asked.shape and np.allclose(stored, asked, 1e-6, 0, equal_nan=True)
