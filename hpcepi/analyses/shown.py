"""Which of people's attributes a result may show: those that its run used, and those that are asked for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from hpcepi.options.groups import Options, option
from hpcepi.options.kinds import PEOPLE_OR_NOBODY

SHOW_MEANING = "Show these attributes beside people. Otherwise only those that the run used are shown."
NAMING_PEOPLE = ("sources", "infected", "targets", "eligible", "without", "vaccinate", "among", "involving")
NAMING_COLUMNS = ("groups", "between", "group")


@dataclass(frozen=True, kw_only=True)
class Showing(Options):
    show: tuple[str, ...] | None = option(None, PEOPLE_OR_NOBODY._replace(annotation="Names"), SHOW_MEANING)


def shown_attributes(names: Iterable[str], attributes: dict[str, Any]) -> list[str]:
    """Of these names, given a result's attributes. Those that were asked for come first."""
    from hpcepi.network.factors import LATITUDE, LONGITUDE, PERSONAL, POPULATION, meaning_of

    names, parameters = list(names), attributes["parameters"]
    named = named_attributes(names, attributes)
    models_infection = "samples" in parameters or attributes["kind"] in ("exact", "testing")
    read = (POPULATION, LATITUDE, LONGITUDE) if attributes["kind"] == "arrival" else PERSONAL * models_infection
    used = [name for name in names if name in named or meaning_of(name) in read]
    return list(dict.fromkeys([*(name for name in parameters.get("show") or () if name in names), *used]))


def named_attributes(names: Iterable[str], attributes: dict[str, Any]) -> list[str]:
    """Of these names, those by which a run chose or grouped people."""
    changes = [change for changes in (attributes["parameters"].get("scenarios") or {}).values() for change in changes]
    rules = [own for change in changes for own in change.values() if isinstance(own, dict)]
    named = {column for given in (attributes.get("options", {}), *changes, *rules) for column in _columns(given)}
    return [name for name in names if name in named]


def _columns(given: dict[str, Any]) -> Iterator[str]:
    from hpcepi.network.people import columns_in

    yield from (str(given[name]) for name in NAMING_COLUMNS if name in given)
    for people in (given[name] for name in NAMING_PEOPLE if name in given):
        for text in people if isinstance(people, list) else [people]:
            yield from columns_in(str(text))
