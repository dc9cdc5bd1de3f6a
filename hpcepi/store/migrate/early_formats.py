"""Bring the attributes and plans of formats 1 and 2 to format 3, and recover the manifests that they lack."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcepi.network.origin import Origin
from hpcepi.network.units import EPOCH
from hpcepi.store.metadata import ROOT
from hpcepi.store.plan import Plan
from hpcepi.store.schema import Schema, Variable, Variables
from hpcepi.store.tables import NamedArrays, without_prefix

POOLED = ("outbreak", "vaccinate")
SWITCHES = {"temporal": False, "same_time_chains": False, "stratify": False}
UNUSED_PARAMETERS = {  # Other kinds of run only have no use for "scenarios".
    "outbreak": (),
    "vaccinate": ("stratify",),
    "rank": ("scenarios", "matrix", "first_target", "method", "keep_samples"),
}
LINK_ARRAYS = ("transmits", "scales", "hazards", "period_hazards", "numbers", "shares")
UNCAPPED, REMOVED = 2**41, 2**31  # as format 3 stores them
UNRECORDED = (
    "This run does not record how its network was read. If that was done beforehand, with read_network, add those "
    "options. Errors of rare events, and changes in the time to a fraction, may differ."
)
# The order of each kind's variables. One with a ? may be absent, and each may have companions that end in ENDINGS.
ORDERS = {
    "mit": "?mit ?p_infected ?mit_change mict reach ?time_to_targets ?time_to_fraction ?p_targets ?p_fraction ?curve "
    "?mict_change ?reach_change ?time_to_targets_change ?time_to_fraction_change samples_done ?mict_rank ?reach_rank "
    "?group_mit ?p_group ?sample_times",
    "exact": "?mit mict reach ?time_to_targets ?p_targets ?time_to_fraction ?p_fraction",
    "outbreak": "beta r0 ?exposure_scale cases p_major cases_major cases_change p_major_change peak peak_time duration "
    "cases_distribution risk incidence samples_done ?group_cases ?transmissions",
    "vaccinate": "cases cases_change ?cases_beyond_search samples_done chosen beta r0",
    "rank": "?kemeny_pairs_separated ?kemeny_split_change rank_correlation",
    "walk": "stationary kemeny_constant component_kemeny ?mfpt ?eigenvalues ?spectral_gap ?kemeny_spectral",
    "arrival": "distance_sp distance_rw ?distance_mp ?distance_geographic ?arrival ?r2_sp ?r2_rw ?r2_mp ?r2_geographic "
    "?arrival_forecast",
    "testing": "ever_infected quarantine_days tests_used ever_infected_by_day quarantined_by_day ?ever_infected_mean "
    "?quarantine_days_mean ?tests_used_mean ?ever_infected_change ?ever_infected_by_day_mean "
    "?ever_infected_by_day_change",
    "sis": "prevalence time_infected correlation threshold prevalence_mean_field prevalence_linear ?critical_ratio "
    "?sweep_ratio ?sweep_prevalence ?sweep_correlation ?cost ?cost_change",
}
ENDINGS = ("", "_se", "_sd", "_low", "_high")
UNREADABLE = (OSError, ValueError, KeyError, TypeError, RuntimeError)


def upgraded_attributes(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return a run's attributes in today's terms. Doing this a second time changes nothing."""
    kind, parameters = attributes["kind"], dict(attributes["parameters"])
    if "samples" in parameters:
        parameters = SWITCHES | {"scenarios": {"baseline": []}} | parameters
        unused = UNUSED_PARAMETERS.get(kind, ("scenarios",))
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
    """Return the plan with today's parameters, network and layout, and with its tables named as in format 3."""
    attributes = upgraded_attributes(plan.attributes())
    findings = plan.findings | {name: attributes[name] for name in attributes.keys() & {"replay_note"}}
    network = replace(plan.network, _origin=Origin.load(attributes["input"]))
    upgraded = replace(plan, network=network, parameters=attributes["parameters"], findings=findings)
    if plan.kind not in ("mit", "rank", *POOLED):
        return upgraded
    return replace(upgraded, tables=_tables_in_format_3(upgraded), layout=plan.layout | _layout(upgraded))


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


def _tables_in_format_3(plan: Plan) -> NamedArrays:
    """Return the arrays of a plan of format 1 or 2 as format 3 named them."""
    if plan.kind in ("mit", "rank") and plan.tables:
        return _one_scenario(plan.tables, plan)
    arrays = _without_copies_of_the_baseline(plan.tables)
    if plan.kind in POOLED:
        for measure in {"mict", "reach"} & plan.layout.keys():
            study = _one_scenario(without_prefix(plan.tables, f"{measure}."), plan)
            arrays |= {f"{measure}/{name}": array for name, array in study.items()}
    return arrays


def _without_copies_of_the_baseline(arrays: NamedArrays) -> NamedArrays:
    """Return the arrays without the `LEVEL.SCENARIO.NAME` ones of each scenario whose exposures are the baseline's."""
    by_level = [match for name in arrays if (match := re.fullmatch(r"(\d+)\.(\d+)\.(\w+)", name))]
    distinct = {
        match[2] for match in by_level if not np.array_equal(arrays[match[0]], arrays[f"{match[1]}.0.{match[3]}"])
    }
    copies = {match[0] for match in by_level if match[2] not in {"0", *distinct}}
    return {name: array for name, array in arrays.items() if name not in copies}


def _one_scenario(arrays: NamedArrays, plan: Plan) -> NamedArrays:
    """Return a study of outbreaks from each source, which stored one scenario under plain names, as in format 3."""
    study = {"until": np.array([UNCAPPED])}
    study |= {f"0.0.{name}" if name in LINK_ARRAYS else name: array for name, array in arrays.items()}
    is_removed = np.isin(plan.network.labels, plan.parameters.get("without") or ())
    immunities = [np.zeros(len(is_removed))]
    if is_removed.any():
        immunities.append(np.where(is_removed, REMOVED, 0))
    for scenario, immunity in enumerate(immunities):
        study[f"{scenario}.immunity"] = immunity.astype(np.uint32)
        study[f"{scenario}.caps"] = np.full(len(is_removed), UNCAPPED)
    return study


def recovered_manifest(root: Path, attributes: dict[str, Any]) -> Schema:
    """Return the manifest that the run's zarr metadata implies.

    Whatever cannot be read gets a placeholder, so that the usual check of the metadata names it as damaged.
    """
    measures = attributes["parameters"]["by"] if attributes["kind"] == "rank" else []
    listed = [*(name + end for name in measures for end in ("", "_rank")), *ORDERS[attributes["kind"]].split()]
    names = [name.lstrip("?") + end for name in listed for end in ENDINGS]
    if measures:  # Their errors and intervals came last.
        names.sort(key=lambda name: name.endswith(ENDINGS[1:]))
    variables, lengths, along = Variables(), dict[str, int](), dict[str, str]()
    for name in (name for name in names if name in listed or (root / name).is_dir()):
        variables[name] = Variable((), "")
        with suppress(*UNREADABLE):
            array = json.loads((root / name / ROOT).read_bytes())
            dimensions, notes = tuple(array.get("dimension_names") or ()), array["attributes"]
            chunk = dict(zip(dimensions, array["chunk_grid"]["configuration"]["chunk_shape"], strict=True))
            variables[name] = Variable(dimensions, notes["long_name"], array["data_type"], chunk)
            lengths |= zip(dimensions, array["shape"], strict=True)
            along |= dict.fromkeys(notes.get("coordinates", "").split(), "edge" if "edge" in dimensions else "node")
    lengths |= {name: lengths[dimension] for name, dimension in along.items()}
    return Schema({name: _coordinate(root / name, length) for name, length in lengths.items()}, variables, along)


def _coordinate(folder: Path, length: int) -> np.ndarray:
    import zarr

    with suppress(*UNREADABLE):
        return np.asarray(zarr.open_array(folder, mode="r")[:])
    return np.zeros(length)
