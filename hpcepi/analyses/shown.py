"""Which of people's attributes a run keeps and shows: those that it used, and those that are asked for.

The help of the commands imports this module, so anything that would load pandas is imported where it is used.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from hpcepi.model.fields import Quantity
from hpcepi.model.parameters import PARAMETERS
from hpcepi.options.groups import Options, option
from hpcepi.options.kinds import PEOPLE_OR_NOBODY

if TYPE_CHECKING:
    from hpcepi.store.plan import Plan

SHOW_MEANING = "Show these attributes beside people. Otherwise only those that the run used are shown."
OPTIONS_NAMING_PEOPLE = ("sources", "infected", "targets", "eligible", "without")
OPTIONS_NAMING_ATTRIBUTES = ("groups",)
IDENTIFYING_SHARE = 0.5  # of the people; an attribute with more distinct values tells them apart


@dataclass(frozen=True, kw_only=True)
class Showing(Options):
    show: tuple[str, ...] | None = option(None, PEOPLE_OR_NOBODY._replace(annotation="Names"), SHOW_MEANING)


def without_unused_attributes(plan: "Plan") -> "Plan":
    """Return the plan as it is stored and handed on, with only the names of the attributes that are not shown."""
    network = plan.network
    shown = shown_attributes(network.attributes, plan.attributes())
    shown = [name for name in shown if not _only_picks_out_people(name, plan)]
    if not (unused := [name for name in network.attributes if name not in shown]):
        return plan
    kept = {name: texts for name, texts in network.attributes.items() if name in shown}
    origin = replace(network._origin, unused_attributes=tuple(unused))
    return replace(plan, network=replace(network, attributes=kept, _origin=origin))


def _only_picks_out_people(name: str, plan: "Plan") -> bool:
    """Return whether an attribute tells people apart, as a surname does, and only a flag such as `--infected` used it.

    The run has the labels that the flag came to, and so has no need of everyone else's.
    """
    from hpcepi.network.readers.values import is_number

    values = set(plan.network.attributes[name]) - {""}
    if len(values) <= IDENTIFYING_SHARE * len(plan.network) or all(map(is_number, values)):
        return False
    options = {option: value for option, value in plan.options.items() if option not in OPTIONS_NAMING_PEOPLE}
    return name not in shown_attributes([name], plan.attributes() | {"options": options})


def shown_attributes(names: Iterable[str], attributes: dict[str, Any]) -> list[str]:
    """Return which of these attributes of people a result shows. Those that were asked for come first."""
    from hpcepi.network.factors import LATITUDE, LONGITUDE, POPULATION, meaning_of

    names, parameters = list(names), attributes["parameters"]
    named = named_attributes(names, attributes)
    if attributes["kind"] == "arrival":
        read = [POPULATION, LATITUDE, LONGITUDE]
    elif "samples" in parameters or attributes["kind"] in ("exact", "testing"):  # these model infection
        read = [meaning for parameter in PARAMETERS.values() for meaning in parameter.by_person]
    else:
        read = []
    used = [name for name in names if name in named or meaning_of(name) in read]
    return list(dict.fromkeys([*(name for name in parameters.get("show") or () if name in names), *used]))


def named_attributes(names: Iterable[str], attributes: dict[str, Any]) -> list[str]:
    """Return those of these attributes of people by which a run chose or grouped them."""
    changes = [change for changes in (attributes["parameters"].get("scenarios") or {}).values() for change in changes]
    rules = [value for change in changes for value in change.values() if isinstance(value, dict)]
    options = attributes.get("options", {}), attributes["parameters"]  # the second has what a fit handed down
    named = {column for given in (*options, *changes, *rules) for column in _attributes_in(given)}
    return [name for name in names if name in named]


def _attributes_in(given: dict[str, Any]) -> Iterator[str]:
    """Yield each attribute that some options, a change or a rule may name."""
    from hpcepi.model.rules.registry import keys_measuring
    from hpcepi.network.people import columns_in

    naming_attributes = keys_measuring(Quantity.ATTRIBUTE).union(OPTIONS_NAMING_ATTRIBUTES)
    yield from (str(given[name]) for name in naming_attributes if given.get(name))
    naming_people = keys_measuring(Quantity.PEOPLE).union(OPTIONS_NAMING_PEOPLE)
    for people in (given[name] for name in naming_people if given.get(name)):
        for text in people if isinstance(people, list | tuple) else [people]:
            yield from columns_in(str(text))
            if "=" in str(text):  # a value that someone has is taken whole, whatever signs are in it
                yield str(text).partition("=")[0].strip()
