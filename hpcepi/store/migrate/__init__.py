"""Present runs of earlier formats and versions in today's terms. No module outside this package knows of them.

Reading changes no file: the plan and the attributes are brought up to date in memory. Only a run that needs more work
is rewritten. A run of format 3 then keeps all that it has computed. An older one has its results made again, from
whichever of its parts still mean the same.
"""

import uuid
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from hpcepi.errors import InputError
from hpcepi.store.metadata import array_files
from hpcepi.store.migrate.corrections import correction, minor_version
from hpcepi.store.migrate.early_formats import recovered_manifest, upgraded_attributes, upgraded_plan
from hpcepi.store.migrate.tables import upgraded_tables
from hpcepi.store.objects import part_key
from hpcepi.store.plan import FORMAT_VERSION, Plan

ONCE_IMPLIED: tuple[tuple[str, Any], ...] = (("replace", False), ("lasting", "forever"), ("except_layer", []))
STILL_VALID = {  # For each kind of run of format 1 or 2, the parts whose names start with these are kept.
    "mit": ("totals.",),
    "rank": ("totals.",),
    "exact": ("states.", "answers."),
    "vaccinate": ("chosen",),
}


def is_current(plan: Plan) -> bool:
    return plan.format_version == FORMAT_VERSION


def as_read(plan: Plan, root: Path) -> Plan:
    """Return a stored plan as today's code takes it. It keeps its version, which says how its folder is laid out."""
    if plan.format_version < 3:
        plan = replace(upgraded_plan(plan), manifest=recovered_manifest(root, plan.attributes()))
    if plan.format_version < 4:
        plan = replace(plan, tables=upgraded_tables(plan))
    corrected = correction(plan.attributes())
    return replace(plan, findings=plan.findings | {"corrected": corrected}) if corrected else plan


def attributes_as_read(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return a run's attributes in today's terms, with any correction that its model has since had."""
    if not attributes.keys() >= {"format_version", "software"}:
        return attributes
    if attributes["format_version"] < 3:
        attributes = upgraded_attributes(attributes)
    corrected = correction(attributes)
    return attributes | {"corrected": corrected} if corrected else attributes


def result_as_read(result: xr.Dataset) -> xr.Dataset:
    """Return a result in today's terms. A run of `arrival` in format 1 gains its forecast."""
    result = result.assign_attrs(attributes_as_read(result.attrs))
    options, rates = result.attrs.get("options", {}), result.attrs["parameters"]
    if result.attrs["format_version"] > 1 or "distance_rw" not in result or "arrival_forecast" in result:
        return result
    growth = rates["infection_rate"] - rates["recovery_rate"]
    if growth <= 0 or ("delta" in options and not rates["simulate"]):
        return result
    forecast = (result["distance_rw"] / growth).assign_attrs(long_name="days until the first case, as forecast")
    return result.assign(arrival_forecast=forecast)


def for_more_work(plan: Plan) -> Plan:
    """Return the plan in today's format, or refuse if today's samples would not fit those that the run has."""
    if corrected := plan.findings.get("corrected"):
        raise InputError(
            f"The run was made under a model that has since been corrected: {corrected}. It still opens, but cannot be "
            "added to. Run its command again, with --force or another -o."
        )
    return plan if is_current(plan) else replace(plan, format_version=FORMAT_VERSION, identity=uuid.uuid4().hex)


def outdated_keys(stored: Plan, root: Path, parts: Iterable[str]) -> list[str]:
    """Return the keys of what must be deleted before the plan of `for_more_work` takes over the run's folder."""
    has_valid_parts = stored.format_version == 3 and stored.kind != "testing"  # whose totals were laid out otherwise
    if is_current(stored) or has_valid_parts or not stored.manifest:
        return []
    valid = tuple(map(part_key, STILL_VALID.get(stored.kind, ())))
    folders = [root / name for name in (*stored.manifest.variables, *stored.manifest.coordinates)]
    return [key for key in parts if not key.startswith(valid)] + array_files(root, folders)


def as_compared(request: Plan, stored: Plan) -> Plan:
    """Return the request with the attributes of people, and the scenarios, that the stored run would have had for it.

    Earlier runs kept the attributes that they did not use, and format 1 took attributes from rosters alone. Neither
    should make the request count as a different run.
    """
    network, there = request.network, stored.network
    unused = network._origin.unused_attributes
    attributes = network.attributes | {name: texts for name, texts in there.attributes.items() if name in unused}
    unread = (network._origin.own_attributes or ()) if there._origin.own_attributes is None else ()
    attributes = {name: texts for name, texts in attributes.items() if name not in unread}
    scenarios = stored.parameters.get("scenarios")
    is_of_0_3 = minor_version(stored.software) < (0, 4)
    if scenarios and is_of_0_3 and _as_in_version_0_3(request.parameters.get("scenarios")) == scenarios:
        request = replace(request, parameters=request.parameters | {"scenarios": scenarios})
    return replace(request, network=replace(network, attributes=attributes))


def _as_in_version_0_3(scenarios: Any) -> Any:
    """Return the scenarios, or any part of them, without the keys that only ask for what version 0.3 always did."""
    if isinstance(scenarios, list):
        return [_as_in_version_0_3(change) for change in scenarios]
    if isinstance(scenarios, dict):
        return {key: _as_in_version_0_3(value) for key, value in scenarios.items() if (key, value) not in ONCE_IMPLIED}
    return scenarios
