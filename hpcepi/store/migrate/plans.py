"""The plans and attributes of formats 1 and 2."""

from dataclasses import replace
from typing import Any

from hpcepi.network.origin import Origin
from hpcepi.network.units import EPOCH
from hpcepi.store.plan import Plan

POOLED = ("outbreak", "vaccinate")
SWITCHES = {"temporal": False, "same_time_chains": False, "stratify": False}
NOT_OF_RANK = ("matrix", "first_target", "method", "keep_samples")
UNRECORDED = (
    "This run does not record how its network was read. If that was done beforehand, with read_network, add those "
    "options. Errors of rare events, and changes in the time to a fraction, may differ."
)


def upgraded_attributes(attributes: dict[str, Any]) -> dict[str, Any]:
    """Doing this twice changes nothing more."""
    kind, parameters = attributes["kind"], dict(attributes["parameters"])
    if "samples" in parameters:
        parameters = SWITCHES | {"scenarios": {"baseline": []}} | parameters
        unused = ["scenarios"] * (kind not in POOLED) + ["stratify"] * (kind == "vaccinate")
        unused += NOT_OF_RANK * (kind == "rank")
        parameters = {name: value for name, value in parameters.items() if name not in unused}
    elif kind == "rank" and "idec" in parameters["by"]:
        parameters["beta"] = parameters.get("beta") or 0.1
    origin = _upgraded_origin(attributes["input"])
    upgraded = attributes | {"parameters": parameters, "input": origin}
    if "reading" not in origin:
        upgraded["replay_note"] = UNRECORDED
    return upgraded


def _upgraded_origin(origin: dict[str, Any]) -> dict[str, Any]:
    if "first_time" not in origin or "time_unit" in origin:
        return origin
    in_seconds = bool(origin["times_in_seconds"])
    dated = in_seconds and origin["first_time"] >= EPOCH[0]
    reading = origin["reading"] | ({"time_unit": "s"} if in_seconds and not dated else {})  # as was then assumed
    words = "in seconds" if in_seconds else "in no known unit"
    return origin | {"time_unit": in_seconds or None, "times_dated": dated, "times_read": words, "reading": reading}


def upgraded_plan(plan: Plan) -> Plan:
    """Return a plan of format 1 or 2 with today's parameters, network and layout. Its tables are left alone."""
    attributes = upgraded_attributes(plan.attributes())
    findings = plan.findings | {name: attributes[name] for name in attributes.keys() & {"replay_note"}}
    network = replace(plan.network, _origin=Origin.load(attributes["input"]))
    upgraded = replace(plan, network=network, parameters=attributes["parameters"], findings=findings)
    if plan.kind not in ("mit", "rank", *POOLED):
        return upgraded
    return replace(upgraded, layout=plan.layout | _layout(upgraded))


def _layout(plan: Plan) -> dict[str, Any]:
    layout, parameters = plan.layout, plan.parameters
    if plan.kind == "vaccinate":
        return {"engine": "Percolation", "sample_seconds": 5e-9 * layout["size"][1] * len(parameters["by"])}
    if plan.kind == "outbreak":
        levels = len(plan.tables["levels.r0"])
        return {
            "engine": "Percolation",
            "intervals": [plan.findings["interval"]] * levels,
            "bins": [layout["bins"]] * levels,
        }
    engines = {
        "NoSampling": not plan.tables,
        "Scan": parameters.get("temporal"),
        "Steps": parameters.get("method") == "steps",
        "Bounds": layout.get("bounds"),
        "Components": layout.get("components"),
    }
    engine = next((name for name, applies in engines.items() if applies), "Elimination")
    return {"engine": engine, "sample_seconds": layout.get("seconds_per_sample", 1)}
