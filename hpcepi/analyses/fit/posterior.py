"""`outbreak --from-fit`: a fit's model and its draws, as the options of another run."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from xarray import Dataset

from hpcepi.analyses.fit.inherited_reading import inherited_reading, layer_names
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
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.origin import origin_of
from hpcepi.notices import notify
from hpcepi.options.groups import declared
from hpcepi.store.datasets import stored_dataset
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
        raise InputError(_lacking_a_step(network))
    return model


def _lacking_a_step(network: Network) -> str:
    question = "The fit followed time stamps, so its periods are times, but these contacts count steps."
    if network._origin.time_flattened:
        return f"{question} Follow their stamps too, or fit them flattened."
    return choice(question, {"--time-unit d": "or another length of a step"})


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
