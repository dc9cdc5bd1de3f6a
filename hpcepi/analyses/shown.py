"""Which of people's attributes a run keeps and shows: those that it used, and those that are asked for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from hpcepi.options.groups import Options, option
from hpcepi.options.kinds import PEOPLE_OR_NOBODY

if TYPE_CHECKING:
    from hpcepi.store.plan import Plan

SHOW_MEANING = "Show these attributes beside people. Otherwise only those that the run used are shown."
NAMING_PEOPLE = ("sources", "infected", "targets", "eligible", "without", "vaccinate", "among", "involving")
NAMING_COLUMNS = ("groups", "between", "group")
IDENTIFYING_SHARE = 0.5  # of the people; an attribute with more distinct values tells them apart


@dataclass(frozen=True, kw_only=True)
class Showing(Options):
    show: tuple[str, ...] | None = option(None, PEOPLE_OR_NOBODY._replace(annotation="Names"), SHOW_MEANING)


def without_unused_attributes(plan: "Plan") -> "Plan":
    """The plan as it is stored and handed on. Of any other attribute, it keeps only the name."""
    network = plan.network
    shown = shown_attributes(network.attributes, plan.attributes())
    shown = [name for name in shown if not _only_picks_out_people(name, plan)]
    if not (unused := [name for name in network.attributes if name not in shown]):
        return plan
    kept = {name: texts for name, texts in network.attributes.items() if name in shown}
    origin = replace(network._origin, unused_attributes=tuple(unused))
    return replace(plan, network=replace(network, attributes=kept, _origin=origin))


def _only_picks_out_people(name: str, plan: "Plan") -> bool:
    """Whether an attribute tells people apart, as a surname does, and only a flag such as `--infected` used it.

    The run has the labels that the flag came to, and so has no need of everyone else's.
    """
    from hpcepi.network.readers.values import is_number

    values = set(plan.network.attributes[name]) - {""}
    if len(values) <= IDENTIFYING_SHARE * len(plan.network) or all(map(is_number, values)):
        return False
    options = {option: value for option, value in plan.options.items() if option not in NAMING_PEOPLE}
    return name not in shown_attributes([name], plan.attributes() | {"options": options})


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
    options = attributes.get("options", {}), attributes["parameters"]  # the second has what a fit handed down
    named = {column for given in (*options, *changes, *rules) for column in _columns(given)}
    return [name for name in names if name in named]


def _columns(given: dict[str, Any]) -> Iterator[str]:
    from hpcepi.network.people import columns_in

    yield from (str(given[name]) for name in NAMING_COLUMNS if given.get(name))
    for people in (given[name] for name in NAMING_PEOPLE if given.get(name)):
        for text in people if isinstance(people, list | tuple) else [people]:
            yield from columns_in(str(text))
            if "=" in str(text):  # a value that someone has is taken whole, whatever signs are in it
                yield str(text).partition("=")[0].strip()
