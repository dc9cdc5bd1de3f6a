"""The command that makes a run again, or the reason why there is none."""

import csv
import io
import shlex
from typing import Any

from hpcepi.checks import flag_of
from hpcepi.model.disease.distributions import with_unit
from hpcepi.model.disease.profile import parse_profile
from hpcepi.model.options import NEVER_REPEATS, TIME_OPTIONS, StudyOptions, options_of
from hpcepi.model.parameters import DURATIONS
from hpcepi.model.varying.priors import POSTERIOR
from hpcepi.network.origin import origin_of
from hpcepi.network.readers.tables.options import TableOptions
from hpcepi.options.durations import UNITS
from hpcepi.options.groups import declared

NEGATIONS = {
    "two_mode": "--one-mode",
    "add_people": "--no-add-people",
    "matrix": "--no-matrix",
    "header": "--no-header",
    "directed": "--undirected",
    "same_time_chains": "--no-same-time-chains",
}


def replay_text(attributes: dict[str, Any]) -> str:
    """Return the command that makes a run again, or a sentence on why no command can."""
    origin, parameters = origin_of(attributes), attributes["parameters"]
    reading = dict(origin.reading or {})
    # What was typed says which flags to give, and what it was resolved to gives their values.
    typed = attributes.get("options", {})
    options = reading | typed | {name: parameters[name] for name in typed.keys() & parameters.keys() - {"scenarios"}}
    options |= {name: reading[name] for name in reading.keys() & {"layer_weight"}}  # it may have been given as a dict
    if not (model := options_of(attributes)).is_geometric:
        options["tick"] = model.tick
    if origin.time_flattened:
        options["flatten"] = True
    if model.temporal:
        options |= _temporal_options(attributes, model, options)
    if model.vary:
        options = _with_priors(attributes, options)
    if "from_fit" in typed:
        options |= {"from_fit": _with_checksum(typed["from_fit"], parameters), "new_outbreak": True}
    if obstacle := _obstacle(attributes, options):
        return f"No command replays this run, since {obstacle}. Repeat the Python call that made it."
    words = ["hpcepi", attributes["kind"], f"./{origin.name}" if origin.name.startswith("-") else origin.name]
    for name, value in options.items():
        if isinstance(value, bool):
            words += [flag_of(name)] if value else [NEGATIONS[name]] if name in NEGATIONS else []
        elif name == "vary":
            words += [word for pair in value.items() for word in ("--vary", "=".join(pair))]
        elif name in declared(TableOptions):
            words += [word for text in value for word in (flag_of(name), text)]
        elif value is not None:
            words += [flag_of(name), flag_text(value)]
    command = shlex.join([*words, "-o", "replay.zarr"])
    return f"{command}\n# {attributes['replay_note']}" if "replay_note" in attributes else command


def _with_checksum(name: str, parameters: dict[str, Any]) -> str:
    """Return a fit's path with its checksum, if the run has that, so that another fit at that path is refused."""
    if name == "<Dataset>" or not parameters.get("new_outbreak"):
        return name
    suffix = f"@{parameters['from_fit']}"
    return name.removesuffix(suffix) + suffix


def _temporal_options(attributes: dict[str, Any], model: StudyOptions, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options of a run on time-stamped contacts, explicit enough that the command asks no question."""
    explicit = {"temporal": True, "outbreak_start": model.outbreak_start, "same_time_chains": model.same_time_chains}
    explicit["beta"] = None if model.r0 else list(model.betas) or None
    if 0 < (seconds := origin_of(attributes).scale.unit) < UNITS["h"]:
        durations = {name: options.get(name) for name in TIME_OPTIONS if name != "delay"}
        given = {name: value for name, value in durations.items() if value and not str(value).startswith("scipy.")}
        explicit |= {name: with_unit(str(value), "s", seconds) for name, value in given.items()}
        if model.profile:
            explicit["profile"] = parse_profile(model.profile).text(1 / seconds).replace("=", "s=")
    return explicit | ({} if model.repeat_every else {"repeat_every": NEVER_REPEATS})


def _with_priors(attributes: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """Return the options with `--vary` in place of each varied parameter's flag.

    A fit's `--until` and `--forecast` stay as they were typed, because they refer to times in its data.
    """
    typed, priors = attributes["options"], attributes["parameters"]["vary"]
    fixed = {name: value for name, value in options.items() if name not in priors}
    fixed["vary"] = {name: prior for name, prior in priors.items() if prior != POSTERIOR}
    as_typed = ("until", "forecast") if attributes["kind"] == "fit" else ()
    return fixed | {name: typed.get(name) for name in as_typed}


def _obstacle(attributes: dict[str, Any], options: dict[str, Any]) -> str | None:
    """Return the reason why no command can make the run again, if there is one."""
    origin = origin_of(attributes)
    if origin.name in ("", "-"):
        return "its network did not come from a file"
    if origin.derived:
        return f"its network was {origin.derived}"
    if attributes["kind"] == "arrival" and not attributes["input"]["weighted"]:
        return "its network was read without weights, which the command always takes"
    if options.get("people") == "<DataFrame>":
        return "its roster did not come from a file"
    if options.get("scenarios") == "<dict>":
        return "its scenarios did not come from a file"
    if options.get("observed") == "<DataFrame>" or options.get("from_fit") == "<Dataset>":
        return f"its {'observations' if 'observed' in options else 'fit'} did not come from a file"
    if any(prior.startswith("scipy.") for prior in options.get("vary", {}).values()):
        return "a prior is a SciPy distribution"
    for name in DURATIONS:
        if str(options.get(name)).startswith("scipy."):
            return f"its {name} is a SciPy distribution"
    return None


def flag_text(value: Any) -> str:
    """Return a value as it would be typed after its flag."""
    if not isinstance(value, list):
        return str(value)
    spaced = any(str(item)[:1].isspace() for item in value)  # a leading space is lost unless it is quoted
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_ALL if spaced else csv.QUOTE_MINIMAL).writerow(value)
    return text.getvalue().removesuffix("\r\n")
