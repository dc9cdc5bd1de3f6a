"""`outbreak --from-fit`: a fit's model and its draws, as the options of another run."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from xarray import Dataset

from hpcepi.analyses.options import OutbreakOptions
from hpcepi.checks import plain
from hpcepi.errors import InputError
from hpcepi.model.laws import with_unit
from hpcepi.model.options import LAWS, NEVER_REPEATS, NaturalHistory
from hpcepi.model.profiles import parse_profile
from hpcepi.model.rules import RULES, TIMES
from hpcepi.model.scenarios import BASELINE, written_scenarios
from hpcepi.model.varying.names import variable_name
from hpcepi.model.varying.priors import POSTERIOR, Prior, parse_priors
from hpcepi.network.graph import Network
from hpcepi.network.stamps import model_unit
from hpcepi.notices import notify, warn
from hpcepi.options.groups import declared

SEEDING = ("first_cases", "infected", "sources")
MODEL = ("beta", "r0", "risk", "delay", "latent_period", "infectious_period", *declared(NaturalHistory), *SEEDING)


class Fitted(NamedTuple):
    name: str
    origin: dict[str, Any]  # of its network
    doubts: list[str]


def with_fit(network: Any, given: dict[str, Any], fit: Dataset) -> dict[str, Any]:
    """What the caller gave comes before what the fit had."""
    attributes, name = fit.attrs, plain(given["from_fit"])
    if attributes["kind"] != "fit":
        raise InputError(f"--from-fit names a run of {attributes['kind']}, but must name one of `hpcepi fit`.")
    if not attributes["complete"]:
        raise InputError(
            "--from-fit names a fit that is unfinished or was refused. `hpcepi resume` finishes it, or says why."
        )
    parameters, origin, typed = attributes["parameters"], attributes["input"], attributes["options"]
    seconds, given = model_unit(origin), {key: value for key, value in given.items() if value is not None}
    priors = {}
    for own in parameters["vary"].keys() - {"reporting"}:
        in_seconds = bool(seconds) and own in attributes["varied_times"]
        values = fit[variable_name(own)].values * (seconds if in_seconds else 1)
        priors[own] = Prior(POSTERIOR, values, in_seconds, is_joint=True)
    more = parse_priors("--vary", given["vary"]) if "vary" in given else {}
    if twice := sorted(priors.keys() & more.keys()):
        raise InputError(f"--vary names {twice[0]}, which the fit gives. Drop one.")

    found = {key: _spelt(key, parameters[key], seconds) for key in MODEL if key in typed and key not in more}
    replaced = (SEEDING, ("beta", "r0"))
    found = {
        key: own
        for key, own in found.items()
        if not any(key in keys and {*given, *more} & {*keys} for keys in replaced)
    }
    if parameters["temporal"] and not given.get("flatten"):
        loop = _spelt("every", parameters["repeat_every"], seconds) or NEVER_REPEATS
        found |= {"temporal": True, "repeat_every": loop, "same_time_chains": parameters["same_time_chains"]}
    if isinstance(network, str | os.PathLike) and Path(network).name == Path(origin.get("name", "")).name:
        found |= {key: own for key, own in origin.get("reading", {}).items() if own != "<DataFrame>"}
    if parameters["scenarios"][BASELINE]:
        given["scenarios"] = _with_baseline(given.get("scenarios"), parameters["scenarios"][BASELINE], seconds)
    doubts = [f"In the fit: {doubt}" for doubt in attributes.get("warnings", [])]
    for doubt in doubts:
        warn(doubt)
    return found | given | {"vary": (priors | more) or None, "from_fit": Fitted(name, origin, doubts)}


def _spelt(key: str, value: Any, seconds: float) -> Any:
    """A stored value, with a unit on its times if that is known."""
    if key in RULES:
        return {name: _spelt(name, own, seconds) for name, own in value.items()}
    if key == "profile" and seconds:
        return parse_profile(value).text(1 / seconds).replace("=", "s=")
    is_time = key in (*LAWS, *TIMES) and value not in (None, 0, "geometric")
    return with_unit(str(value), "s", seconds) if is_time and seconds and not str(value).startswith("scipy.") else value


def _with_baseline(given: Any, changes: list[dict[str, Any]], seconds: float) -> dict[str, Any]:
    """The scenarios as they were written, and the fit's baseline unless they have their own."""
    written = written_scenarios(given)
    if BASELINE in written:
        notify(f"The [{BASELINE}] of --scenarios takes the place of the fit's.")
        return dict(written)
    return {
        BASELINE: [{key: _spelt(key, own, seconds) for key, own in change.items()} for change in changes],
        **written,
    }


def check_like_fit(network: Network, options: OutbreakOptions) -> None:
    """A β means something else on contacts that are read in another way."""
    there = options.from_fit.origin
    is_alike = ("timed_records" in there) == options.temporal and there["weighted"] == network.summary()["weighted"]
    if options.beta and not is_alike:
        raise InputError(
            "The fit's beta was for contacts that were read otherwise: with or without their weights or time stamps. "
            "Read these in the same way, or fit r0 instead."
        )
