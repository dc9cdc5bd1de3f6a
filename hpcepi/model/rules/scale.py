"""`scale`: the exposures of some contacts are multiplied by a factor."""

from collections.abc import Callable, Iterator

import numpy as np

from hpcepi.choices import choice
from hpcepi.errors import InputError
from hpcepi.model.draws import events as ev
from hpcepi.model.draws.events import NONE
from hpcepi.model.fields import Quantity, RecordField
from hpcepi.model.rules.base import (
    ATTRIBUTE_KEY,
    GROUPS_FIELD,
    LAYERS_KEY,
    PEOPLE_KEY,
    Fields,
    FixableRule,
    Key,
    PolicyBuilder,
    as_bits,
)
from hpcepi.model.scenarios.interventions import EVERYONE, Change, Intervention
from hpcepi.network.graph import exposures_of
from hpcepi.network.layers import named_layers
from hpcepi.network.people import group_numbers
from hpcepi.options.kinds import FACTOR


class ScaleExposure(FixableRule):
    name, number = "scale", ev.SCALE
    keys = {
        "scale": Key(FACTOR.check, Quantity.NUMBER, RecordField("factor", 1.0), plans_for_greatest=True),
        "between": ATTRIBUTE_KEY,
        "among": PEOPLE_KEY,
        "involving": PEOPLE_KEY,
        "layer": LAYERS_KEY,
        "except_layer": LAYERS_KEY,
    }
    fields = (
        RecordField("needs_only_one", 0),  # 1 if only one of the two people need take part
        RecordField("among", NONE),  # the row of the people whom both must then be among
        GROUPS_FIELD,  # the two must be in different groups
        RecordField("layers", NONE),  # a bit for each layer in which it acts
    )
    phrases = {
        "": "multiply exposure by {scale}",
        "between": " between people who differ in {between}",
        "among": " among {among}",
        "involving": " in contacts that involve {involving}",
        "layer": " in {layer}",
        "except_layer": " everywhere but in {except_layer}",
    }

    def targets(self, change: Change) -> np.ndarray:
        """Return whether it acts on each contact or, where there are layers, on each contact in each layer."""
        contacts, exposures = _scaled_contacts(change), exposures_of(change.network)
        if exposures is None:
            return contacts
        layers = _scaled_layers(change)
        return np.asarray(contacts[exposures.contacts] & (True if layers is None else layers[exposures.numbers]))

    def open_choices(self, change: Change, place: str, varies: Callable[[str], bool]) -> Iterator[str]:
        if "coverage" in change.values and change.values.keys().isdisjoint({"among", "involving"}):
            answers = {
                f'involving = "{EVERYONE}"': "it acts where at least one of the two takes part",
                f'among = "{EVERYONE}"': "it acts where both do",
            }
            yield choice(f"{place} has a coverage. Say when it acts on a contact.", answers)

    def apply(self, before: Intervention, change: Change) -> Intervention:
        scaled, factor = _scaled_contacts(change), change.values["scale"]
        if _scaled_layers(change) is not None:
            return before._replace(layer_factors=before.layer_factors * np.where(self.targets(change), factor, 1))
        return before._replace(factors=before.factors * (factor if scaled.all() else np.where(scaled, factor, 1)))

    def further_fields(self, change: Change, builder: PolicyBuilder) -> Fields:
        among = builder.add_row(change.people("among"))
        _scaled_contacts(change)  # refuses a rule that matches none
        fields = {"eligible": among}
        if (layers := _scaled_layers(change)) is not None:
            fields["layers"] = as_bits(layers)
        if "involving" in change.values:
            fields |= {"eligible": builder.add_row(change.people("involving")), "needs_only_one": 1, "among": among}
        if "between" in change.values:
            fields["groups"] = builder.add_row(_groups(change))
        return fields


def _groups(change: Change) -> np.ndarray:
    return group_numbers(change.network, change.values["between"], change.place("between"))[1]


def _scaled_contacts(change: Change) -> np.ndarray:
    """Return whether the scale can act on each contact."""
    edges, values = change.network.edges, change.values
    scaled = np.ones(len(edges), bool)
    if "among" in values:
        scaled &= change.people("among")[edges].all(axis=1)
    if "involving" in values:
        scaled &= change.people("involving")[edges].any(axis=1)
    if "between" in values:
        ends = _groups(change)[edges]
        scaled &= ends[:, 0] != ends[:, 1]
    if not scaled.any():
        keys = " and ".join(key for key in ("between", "among", "involving") if key in values)
        fault = f"matches no contact. A contact must join two people who meet {keys}"
        raise InputError(f"{change.place('scale')} {fault if keys else 'has no contacts to act on'}.")
    return scaled


def _scaled_layers(change: Change) -> np.ndarray | None:
    """Return whether the scale acts in each layer, or None if it names no layers."""
    keys = [key for key in ("layer", "except_layer") if key in change.values]
    if not keys:
        return None
    if len(keys) > 1:
        raise InputError(f"{change.place('layer')} and except_layer set the same thing. Give one.")
    (key,) = keys
    is_named = named_layers(change.network._layers, change.values[key], change.place(key))
    scaled, exposures = is_named if key == "layer" else ~is_named, exposures_of(change.network)
    assert exposures
    if not (scaled[exposures.numbers] & _scaled_contacts(change)[exposures.contacts]).any():
        raise InputError(f"{change.place('scale')} matches no contact, with that {key}.")
    return scaled
