"""`outbreak --from-fit`: a fit's model, its draws and its way of reading contacts, as the options of another run."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from xarray import Dataset

from hpcepi.analyses.options import OutbreakOptions
from hpcepi.checks import flag_of, plain
from hpcepi.choices import choice
from hpcepi.errors import HpcepiError, InputError
from hpcepi.model.disease.distributions import with_unit
from hpcepi.model.disease.profile import parse_profile
from hpcepi.model.options import NEVER_REPEATS
from hpcepi.model.parameters import DURATIONS, NaturalHistoryOptions
from hpcepi.model.rules.reactive import OPEN_ENDED
from hpcepi.model.rules.registry import REACTIVE_RULES, TIMES
from hpcepi.model.scenarios.changes import BASELINE, written_scenarios
from hpcepi.model.scenarios.choices import as_written
from hpcepi.model.varying.names import LAYER_WEIGHT, variable_name
from hpcepi.model.varying.priors import POSTERIOR, Prior, parse_priors
from hpcepi.network.graph import Network, edge_codes
from hpcepi.network.options import Reading
from hpcepi.network.origin import origin_of
from hpcepi.network.reading import load_with_records
from hpcepi.notices import notify
from hpcepi.options.groups import declared
from hpcepi.store.datasets import plan_of, stored_dataset
from hpcepi.store.runs import DiskRun

SEEDING = ("first_cases", "infected", "sources")
LEVEL = ("beta", "r0")
MODEL = (*LEVEL, "risk", "delay", "latent_period", "infectious_period", *declared(NaturalHistoryOptions), *SEEDING)
# An option of the caller's, and those of the fit that give way to it.
GIVING_WAY = {
    **dict.fromkeys(SEEDING, SEEDING),
    "r0": LEVEL,
    "beta": (*LEVEL, "delay", "risk"),
    "delay": ("beta",),
    "unweighted": ("risk",),
    "latent_period": ("same_time_chains",),
    "same_time_chains": ("latent_period",),
}
CHECKSUM_DIGITS = 12
NEW_OUTBREAK = choice(
    "--from-fit cannot continue the outbreak that was fitted, and so cannot say what acting now would change.",
    {"--new-outbreak": "compare the policies for a new outbreak of the same disease, from its first case"},
)
ROSTER = ("people", "people_column", "add_people")
WEIGHTS = ("weight", "weight_by_records", "unweighted", "weight_scale")
# A reading option of the caller's, and those of the fit that give way to it.
READING_GIVING_WAY = {
    "people": ROSTER,
    "weight": WEIGHTS,
    "weight_by_records": WEIGHTS,
    "unweighted": WEIGHTS,
    "temporal": ("flatten", "weight_by_records"),
}
# The options that other contacts can take, in sets that are tried together.
TRANSFERABLE = (("where",), ("layer",), ("record_length",), WEIGHTS, ("flatten",), ("largest_component",))

ReadingOptions = dict[str, Any]


class Fitted(NamedTuple):
    """What a run keeps of the fit that its parameters came from."""

    checksum: str
    origin: dict[str, Any]  # of its network
    doubts: list[str]
    findings: dict[str, Any]  # that the memo gives of it
    inherited: frozenset[str]  # the options that came from it, and not from the caller


def split_checksum(given: Any) -> tuple[Any, str]:
    """Split `RUN@CHECKSUM`, which is how a replay names a fit. The checksum is empty if there is none."""
    is_missing = isinstance(given, str | os.PathLike) and not os.path.exists(given)
    pinned = is_missing and re.fullmatch(rf"(.+)@([0-9a-f]{{{CHECKSUM_DIGITS}}})", os.fspath(given))
    return (pinned[1], pinned[2]) if pinned else (given, "")


def checksum_of(fit: Dataset) -> str:
    """Return a checksum of a fit's model and its draws, which does not depend on where its files lie."""
    parameters = fit.attrs["parameters"]
    names = (*MODEL, "vary", "scenarios", "temporal", "repeat_every")
    model = {name: parameters[name] for name in names if name in parameters}  # so a later parameter changes nothing
    digest = hashlib.sha256(json.dumps(model, sort_keys=True).encode())
    for name in sorted(parameters["vary"]):
        digest.update(fit[variable_name(name)].values.astype("<f8").tobytes())
    return digest.hexdigest()[:CHECKSUM_DIGITS]


def with_fit(source: Any, given: dict[str, Any], fit: Dataset) -> dict[str, Any]:
    """Return the caller's options, and those of the fit that go with them. What the caller gave comes first."""
    given = {name: value for name, value in given.items() if value is not None}
    checksum = _checked_checksum(fit, given)
    reading, network = inherited_reading(source, given, fit)
    varied = parse_priors("--vary", given["vary"]) if "vary" in given else {}
    asked = {name for name, value in given.items() if value is not False} | varied.keys()
    displaced = {name for option in asked & GIVING_WAY.keys() for name in GIVING_WAY[option]} | varied.keys()
    is_timed = network._timeline is not None and not reading.get("weight_by_records")
    model = _model_of(fit, network, is_timed)
    model = {name: value for name, value in model.items() if name not in displaced | given.keys()}

    scenarios = written_scenarios(given.get("scenarios"))
    posteriors = _posteriors(fit, network, asked, has_baseline=BASELINE in scenarios)
    if twice := sorted(posteriors.keys() & varied.keys()):
        raise InputError(f"--vary names {twice[0]}, which the fit gives. Drop one.")
    if posteriors.keys() & set(LEVEL) and (levels := sorted(asked & set(LEVEL))):
        raise InputError(f"{flag_of(levels[0])} would be ignored, since the fit gives it. Drop one.")
    if baseline := fit.attrs["parameters"]["scenarios"][BASELINE]:
        given["scenarios"] = _with_baseline(scenarios, baseline, origin_of(fit.attrs).model_unit)
    if LAYER_WEIGHT in reading:
        reading[LAYER_WEIGHT] = _without_varied_layers(reading[LAYER_WEIGHT], given, varied)

    doubts = [f"In the fit: {doubt}" for doubt in fit.attrs.get("warnings", [])]
    inherited = frozenset({*model, *(name.partition(".")[0] for name in posteriors)} - asked)
    findings = {"fitted_to": fit.attrs["data"], "is_fit_poor": "poor_fit" in fit.attrs}
    fitted = Fitted(checksum, fit.attrs["input"], doubts, findings, inherited)
    return model | given | reading | {"vary": (posteriors | varied) or None, "from_fit": fitted}


def _checked_checksum(fit: Dataset, given: dict[str, Any]) -> str:
    """Refuse what is no sound fit, is not the fit that was named, or would be replaced by this run."""
    if fit.attrs["kind"] != "fit":
        raise InputError(f"--from-fit names a run of {fit.attrs['kind']}, but must name one of `hpcepi fit`.")
    if not fit.attrs["complete"]:
        raise InputError("--from-fit names a fit that is unfinished. `hpcepi resume` finishes it.")
    if "refused" in fit.attrs:
        raise InputError(f"--from-fit names a fit that was refused, and has no posterior.\n{fit.attrs['refused']}")
    if "corrected" in fit.attrs:
        raise InputError(
            f"--from-fit names a fit whose method has been corrected: {fit.attrs['corrected']}. Fit again."
        )
    checksum, (name, wanted) = checksum_of(fit), split_checksum(given["from_fit"])
    if wanted not in ("", checksum):
        raise InputError(
            f"{name} now holds another fit than the one with the checksum {wanted}. Restore that one, or drop "
            f"@{wanted} to use this one."
        )
    if "out" in given and _checksum_at(given["out"]) == checksum:
        raise InputError(f"-o {plain(given['out'])} holds the fit that --from-fit names. Choose another -o.")
    return checksum


def _checksum_at(path: Any) -> str:
    """Return the checksum of the fit that is stored at a path, or an empty string if none is."""
    with suppress(HpcepiError):
        stored = stored_dataset(DiskRun(path))
        if stored.attrs["kind"] == "fit":
            return checksum_of(stored)
    return ""


def _model_of(fit: Dataset, network: Network, is_timed: bool) -> dict[str, Any]:
    """Return the options of the fit's model that can apply to these contacts."""
    parameters, seconds = fit.attrs["parameters"], origin_of(fit.attrs).model_unit
    model = {name: _with_units(name, parameters[name], seconds) for name in MODEL if name in fit.attrs["options"]}
    for name in model.keys() & {"infected", "sources"}:
        if not set(model[name]) <= set(network.labels):
            del model[name]
    if parameters["temporal"] and is_timed:
        loop = _with_units("every", parameters["repeat_every"], seconds) or NEVER_REPEATS
        model |= {"temporal": True, "repeat_every": loop, "same_time_chains": parameters["same_time_chains"]}
    elif parameters["temporal"] and seconds and not network._origin.step_seconds:
        question = "The fit followed time stamps, so its periods are times, but these contacts count steps."
        raise InputError(choice(question, {"--time-unit d": "or another length of a step"}))
    return model


def _posteriors(fit: Dataset, network: Network, asked: set[str], has_baseline: bool) -> dict[str, Prior]:
    """Return the draws of each fitted number that this run has too."""
    seconds, posteriors = origin_of(fit.attrs).model_unit, dict[str, Prior]()
    for name in sorted(fit.attrs["parameters"]["vary"]):
        option, _, key = name.partition(".")
        is_unused = {
            "reporting": True,
            "first_cases": not asked.isdisjoint(SEEDING),
            BASELINE: has_baseline,
            LAYER_WEIGHT: key not in layer_names(network),
        }
        if not is_unused.get(option):
            in_seconds = bool(seconds) and name in fit.attrs["varied_times"]
            values = fit[variable_name(name)].values * (seconds if in_seconds else 1)
            posteriors[name] = Prior(POSTERIOR, values, in_seconds, is_joint=True)
    return posteriors


def _without_varied_layers(weights: dict[str, float], given: dict[str, Any], varied: dict[str, Prior]) -> Any:
    """Drop the weights that the fit gave to layers which the caller's `--vary` names."""
    callers = Reading.checked(given).layer_factors
    kept = {
        name: weight for name, weight in weights.items() if name in callers or f"{LAYER_WEIGHT}.{name}" not in varied
    }
    return kept or None


def _with_units(key: str, value: Any, seconds: float) -> Any:
    """Return a stored value, with a unit on its times if that is known."""
    if key in REACTIVE_RULES:
        return {name: _with_units(name, inner, seconds) for name, inner in value.items()}
    if key == "profile" and seconds:
        return parse_profile(value).text(1 / seconds).replace("=", "s=")
    is_time = key in (*DURATIONS, *TIMES) and value not in (None, 0, "geometric", *OPEN_ENDED)
    return with_unit(str(value), "s", seconds) if is_time and seconds and not str(value).startswith("scipy.") else value


def _with_baseline(written: Mapping[str, Any], changes: list[dict[str, Any]], seconds: float) -> dict[str, Any]:
    """Return the scenarios as they were written, with the fit's baseline unless they have one."""
    if BASELINE in written:
        notify(f"The [{BASELINE}] of --scenarios takes the place of the fit's.")
        return dict(written)
    return {
        BASELINE: [
            {key: _with_units(key, value, seconds) for key, value in as_written(change).items()} for change in changes
        ],
        **written,
    }


def check_like_fit(network: Network, options: OutbreakOptions) -> None:
    """Refuse a fitted β on contacts that are read in another way, where it would mean something else."""
    there = options.from_fit.origin
    is_alike = ("timed_records" in there) == options.temporal and there["weighted"] == network.summary()["weighted"]
    if options.beta and not is_alike:
        raise InputError(
            "The fit's beta was for contacts that were read otherwise: with or without their weights or time stamps. "
            "Read these in the same way, or fit r0 instead."
        )


class Inherited(NamedTuple):
    reading: ReadingOptions  # the caller's options, and the fit's that apply
    network: Network  # as those read it, before any layer is weighted


def inherited_reading(source: Any, given: dict[str, Any], fit: Dataset) -> Inherited:
    """Read the contacts as the fit read them, if their contents show that they are the fit's.

    Other contacts take only the options that cannot be misapplied, since they name what they act on.
    """
    if isinstance(source, str | os.PathLike) and _is_stream(os.fspath(source)):
        raise InputError("--from-fit reads the contacts more than once, so they cannot come from a pipe. Save them.")
    callers = {name: given[name] for name in declared(Reading) if name in given}
    fits = dict(fit.attrs["input"].get("reading", {}))
    layer_weights = Reading.checked({"layer_weight": fits.pop("layer_weight", None)}).layer_factors
    displaced = {name for option, names in READING_GIVING_WAY.items() if given.get(option) for name in names}
    if (fits | callers).get("weight") == "duration":  # it would count a spell's length twice
        displaced |= {"weight", "weight_scale"} if "record_length" in callers else {"record_length"}
    flattening = {"flatten", "weight_by_records"} & (fits.keys() - displaced | callers.keys())
    if Reading.load(fits).flattened_step and not flattening:  # a step must not become the unit of the time stamps
        displaced.add("time_unit")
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
    has_a_step = "step_seconds" in fit.attrs["input"] and "time_unit" in offered
    if has_a_step and (reading.get("weight_by_records") or _read(source, reading)._timeline is None):
        reading["time_unit"] = offered["time_unit"]
    left = ", ".join(flag_of(name) for name in offered if name not in reading)
    notify("These contacts are not the fit's." + (f" They are read without its {left}." if left else ""))
    return reading
