"""How `outbreak --from-fit` reads its contacts: as the fit read them, if their contents show that they are the fit's.

Other contacts take only the options that cannot be misapplied, since they name what they act on.
"""

import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from xarray import Dataset

from hpcepi.checks import flag_of
from hpcepi.errors import InputError
from hpcepi.network.graph import Network, edge_codes
from hpcepi.network.options import Reading
from hpcepi.network.origin import origin_of
from hpcepi.network.reading import load_with_records
from hpcepi.notices import notify
from hpcepi.options.groups import declared
from hpcepi.store.datasets import plan_of

ROSTER = ("people", "people_column", "add_people")
WEIGHTS = ("weight", "weight_by_records", "unweighted", "weight_scale")
# An option of the caller's, and those of the fit that give way to it.
GIVING_WAY = {
    "people": ROSTER,
    "weight": WEIGHTS,
    "weight_by_records": WEIGHTS,
    "unweighted": WEIGHTS,
    "temporal": ("flatten", "weight_by_records"),
}
# The options that other contacts can take, in sets that are tried together.
TRANSFERABLE = (("where",), ("layer",), ("record_length",), WEIGHTS, ("flatten",), ("largest_component",))

ReadingOptions = dict[str, Any]


class Inherited(NamedTuple):
    reading: ReadingOptions  # the caller's options, and the fit's that apply
    network: Network  # as those read it, before any layer is weighted


def inherited_reading(source: Any, given: dict[str, Any], fit: Dataset) -> Inherited:
    if isinstance(source, str | os.PathLike) and _is_stream(os.fspath(source)):
        raise InputError("--from-fit reads the contacts more than once, so they cannot come from a pipe. Save them.")
    callers = {name: given[name] for name in declared(Reading) if name in given}
    fits = dict(fit.attrs["input"].get("reading", {}))
    layer_weights = Reading.checked({"layer_weight": fits.pop("layer_weight", None)}).layer_factors
    displaced = {name for option, names in GIVING_WAY.items() if given.get(option) for name in names}
    if (fits | callers).get("weight") == "duration":  # it would count a spell's length twice
        displaced |= {"weight", "weight_scale"} if "record_length" in callers else {"record_length"}
    if isinstance(source, Network):  # the caller has said how to read it
        reading = callers
        layer_weights = {} if source._origin.options.layer_weight else layer_weights
    elif (matching := _reading_that_matches(source, fits, fit)) is not None:
        reading = {name: value for name, value in matching.items() if name not in displaced} | callers
    else:
        offered = {name: value for name, value in fits.items() if name not in displaced | callers.keys()}
        reading = _reading_of_other_contacts(source, offered, callers, fit)
    network = _read(source, reading | {"layer_weight": None})
    kept = {layer: weight for layer, weight in layer_weights.items() if layer in layer_names(network)}
    weights = kept | Reading.checked(callers).layer_factors
    return Inherited(reading | ({"layer_weight": weights} if weights else {}), network)


def layer_names(network: Network) -> tuple[str, ...]:
    return network._layers.names if network._layers else ()


def _is_stream(name: str) -> bool:
    return name == "-" or (os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name)))


def _read(source: Any, reading: ReadingOptions) -> Network:
    return load_with_records(source, Reading.checked(reading))[0]


def _read_if_possible(source: Any, reading: ReadingOptions) -> Network | None:
    try:
        return _read(source, reading)
    except InputError:
        return None


def _reading_that_matches(source: Any, fits: ReadingOptions, fit: Dataset) -> ReadingOptions | None:
    """Return the fit's options if they give its network. A roster that has moved or changed is taken from the fit."""
    plan, candidates = plan_of(fit), [fits]
    if plan and "people" in fits:
        candidates.append(fits | {"people": _stored_roster(plan.network), "people_column": 1})
    for reading in candidates:
        network = _read_if_possible(source, reading)
        if network is not None and (_is_alike(network, plan.network) if plan else _is_same_file(network, fit)):
            if reading is not fits:
                notify("The fit's roster has moved or changed, so what the fit kept of it is used. --people adds more.")
            return reading
    return None


def _stored_roster(network: Network) -> pd.DataFrame:
    in_contacts = network._origin.own_attributes or ()
    columns = {name: texts for name, texts in network.attributes.items() if name not in in_contacts}
    return pd.DataFrame({network._origin.people_column: network.labels} | columns)


def _is_alike(network: Network, fitted: Network) -> bool:
    """Return whether two networks have the same people and pairs. A loop may have cut some of the fit's records."""
    if network.labels != fitted.labels or not fitted.attributes.items() <= network.attributes.items():
        return False
    pairs, fitted_pairs = (edge_codes(len(one), one.edges, one.directed) for one in (network, fitted))
    if fitted._origin.records_cut:
        pairs = np.intersect1d(pairs, fitted_pairs)
    return np.array_equal(pairs, fitted_pairs)


def _is_same_file(network: Network, fit: Dataset) -> bool:
    """Compare the checksums of the files, which is all that a fit has if it was handed on without its network."""
    return bool(network._origin.sha256) and network._origin.sha256 == origin_of(fit.attrs).sha256


def _reading_of_other_contacts(
    source: Any, offered: ReadingOptions, callers: ReadingOptions, fit: Dataset
) -> ReadingOptions:
    """Return the caller's options, and as many of those `offered` by the fit as these contacts can take."""
    reading = dict(callers)
    for names in TRANSFERABLE:
        more = {name: offered[name] for name in names if name in offered}
        is_by_position = any(str(more.get(name)).isdecimal() for name in ("weight", "layer"))
        if more and not is_by_position and _read_if_possible(source, reading | more) is not None:
            reading |= more
    if "step_seconds" in fit.attrs["input"] and "time_unit" in offered and _read(source, reading)._timeline is None:
        reading["time_unit"] = offered["time_unit"]
    left = ", ".join(flag_of(name) for name in offered if name not in reading)
    notify("These contacts are not the fit's." + (f" They are read without its {left}." if left else ""))
    return reading
