"""Give the arrays of a plan of format 3 the names that today's typed tables are stored under.

Format 3 named its arrays `LEVEL.SCENARIO.NAME`, `SCENARIO.NAME`, `events.NAME` and so on, and packed some numbers into
unnamed rows.
"""

import re

import numpy as np

from hpcepi.store.migrate.rules import with_named_fields
from hpcepi.store.plan import Plan
from hpcepi.store.tables import NamedArrays, without_prefix

EVERY_TICK = 32  # the `exact_bits` of tables of format 1, which did not store it

# The names of the columns of what format 3 stored as unnamed rows.
LINK_NUMBERS = "both_ways offset latent period exact_bits"
FIT_SETTINGS = (
    "surveillance.interval surveillance.intervals surveillance.latest surveillance.phases surveillance.origin near"
)

# Each is a pattern for a name in format 3, and today's name within the study. The first that matches applies.
STUDY_NAMES = {
    r"(\d+)\.(immunity|caps|early)": r"scenarios.\1.\2",
    r"(\d+)\.layer_shares": r"scenarios.\1.layers.shares",
    r"(\d+)\.open_layers": r"scenarios.\1.layers.is_open",
    r"(\d+)\.(?:event_)?(caps|factors|rows|group_starts)": r"events.policies.\1.\2",
    r"(\d+)\.absence": r"events.policies.\1.p_absent",
    r"(\d+)\.event_early": r"events.policies.\1.p_early_cap",
    r"events\.rates_(\d+)": r"events.rates.\1",
    r"events\.fineness": "events.subticks_per_tick",
    r"events\.boost": "events.exposure_bound",
    r"events\.delays": "events.delays.ticks",
    r"events\.delay_hazards": "events.delays.hazards",
    r"events\.(until|day)": r"events.\1",
    r"events\.confined_unit": "events.isolation_unit",
    r"events\.length_(hazards|ticks)": r"events.history.duration_\1",
    r"events\.(has_incubation|reinfects|profile_edges|profile)": r"events.history.\1",
    r"candidates|levels\.\w+": r"\g<0>",
}
STATIC_NAMES = {r"(\d+)\.(\d+)\.(\w+)": r"scenarios.\2.links.\1.\3", "until": "until"}
TIMED_NAMES = {
    r"(\d+)\.(\d+)\.(\w+)": r"scenarios.\2.records.\1.\3",
    r"ends|end_hazards|period_scale|period_offset|both_ways|latent": r"timed.\g<0>",
    r"tick|start|start_choices|repeat|until": r"timed.\g<0>",
    "own_starts": "timed.starts_at_first_record",
}

# The same, for the arrays that a kind of run keeps besides those of its study.
OTHER_NAMES: dict[str, dict[str, str]] = {
    "arrival": {r".*": r"arrival.\g<0>"},
    "exact": {"rates": "exact.rates"},
    "fit": {r"fit\.(?!settings).*": r"\g<0>"},
    "testing": {r"day_(\d+)\.(\w+)": r"testing.days.\1.\2"},
    "vaccinate": {"exposures": "vaccinate.exposures"},
}


def upgraded_tables(plan: Plan) -> NamedArrays:
    """Return the plan's arrays under today's names. They must be named as in format 3."""
    arrays = plan.tables
    upgraded = _study(arrays, "study") | _renamed(arrays, OTHER_NAMES.get(plan.kind, {}))
    if "fit.settings" in arrays:
        upgraded |= _columns("fit", FIT_SETTINGS, arrays["fit.settings"])
        if len(arrays["fit.spans"]):  # A line list watches everyone, which now goes without saying.
            del upgraded["fit.watched"]
    for measure in "mict", "reach":  # by which `vaccinate` ranks people, each from a separate study
        upgraded |= _study(without_prefix(arrays, f"{measure}/"), f"vaccinate.measures.{measure}")
    return upgraded


def _study(arrays: NamedArrays, prefix: str) -> NamedArrays:
    """Return those of the arrays that belong to a study, under today's names."""
    names = STUDY_NAMES | (TIMED_NAMES if "ends" in arrays else STATIC_NAMES)
    study = {f"{prefix}.{name}": array for name, array in with_named_fields(arrays).items()}
    for name, array in _renamed(arrays, names).items():
        path, (parent, _, field) = f"{prefix}.{name}", f"{prefix}.{name}".rpartition(".")
        if field == "numbers" and ".links." in path:
            study |= _columns(parent, LINK_NUMBERS, np.append(array, EVERY_TICK)[:5])
        else:
            study[path] = array.reshape(()) if field == "until" else array
    if "events.until" in arrays:
        study[f"{prefix}.events.history.period_scales"] = np.zeros(0)
    return study


def _columns(path: str, names: str, values: np.ndarray) -> NamedArrays:
    return {f"{path}.{name}": np.array(column) for name, column in zip(names.split(), values, strict=True)}


def _renamed(arrays: NamedArrays, names: dict[str, str]) -> NamedArrays:
    """Return the arrays whose names match one of the patterns, under their new names."""
    renamed = NamedArrays()
    for name, array in arrays.items():
        for pattern, new_name in names.items():
            if match := re.fullmatch(pattern, name):
                renamed[match.expand(new_name)] = array
                break
    return renamed
