"""Sorting a call's keyword options into the groups that travel through the package."""

from dataclasses import fields
from typing import Any

from hpcepi.errors import InputError
from hpcepi.network.describing import describe
from hpcepi.network.graph import Network
from hpcepi.network.options import Reading
from hpcepi.network.reading import load_network
from hpcepi.notices import notify


def sort_options(options: dict[str, Any], *groups: type) -> list[Any]:
    """One instance of each dataclass in `groups`, from the options that are its fields."""
    names = [[field.name for field in fields(group)] for group in groups]
    for unknown in sorted(set(options).difference(*names)):
        known = ", ".join(name for own in names for name in own)
        raise InputError(f"There is no option {unknown!r} here. The shared options are {known}.")
    return [
        group(**{name: options[name] for name in own if name in options})
        for group, own in zip(groups, names, strict=True)
    ]


def announced_network(source: Any, reading: Reading) -> Network:
    network = load_network(source, reading)
    notify(describe(network.summary()))
    return network
