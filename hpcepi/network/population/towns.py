"""A whole town, with its people and their contacts in four layers, and the folder of Parquet files that holds one."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import RandomState

from hpcepi.errors import InputError
from hpcepi.files import damage_explained
from hpcepi.machine import check_memory
from hpcepi.network.building.records import Records
from hpcepi.network.graph import Network, decode_edges
from hpcepi.network.layers import Layers
from hpcepi.network.options import Reading, check_size
from hpcepi.network.origin import Origin
from hpcepi.network.population.homes import generation_gap, home_pairs, make_homes, quotas
from hpcepi.network.population.inputs import ADULT, ContactMatrix, Inputs, usual_community, usual_school, usual_work
from hpcepi.network.population.options import LAYERS
from hpcepi.network.population.venues import make_places, mix
from hpcepi.network.readers.edge_lists.other_columns import BLANK, set_layers
from hpcepi.network.readers.tables.table import column_texts, read_parquet

LEAST_PEOPLE = 100
CLOSEST_FIRST = ("home", "school", "work", "community")  # a pair that is drawn in two layers stays in the first
PERSON_BYTES, CONTACT_BYTES = 250, 50
BLOCK = 2**15  # contacts
FORMAT = "a synthetic population"
CONTACTS, PEOPLE = "contacts.parquet", "people.parquet"
AS_FILES = f"To read it as an edge list, name its {CONTACTS}, and add --people with its {PEOPLE}."


class Town(NamedTuple):
    """A town's people and contacts. Each person's places are numbered from 1, with 0 for none."""

    ages: np.ndarray
    homes: np.ndarray
    schools: np.ndarray
    classes: np.ndarray
    workplaces: np.ndarray
    edges: np.ndarray
    layers: np.ndarray  # for each edge, a position in `LAYERS`
    matrices: dict[str, ContactMatrix]  # those that were given, and the defaults for the other layers

    def labels(self) -> list[str]:
        return list(map(str, range(1, len(self.ages) + 1)))

    def places(self) -> dict[str, np.ndarray]:
        """Return each person's places, under the names that they have as attributes."""
        return {"household": self.homes, "school": self.schools, "class": self.classes, "workplace": self.workplaces}

    def attributes(self) -> dict[str, list[str]]:
        places = {name: _as_texts(numbers, zero="") for name, numbers in self.places().items()}
        return {"age": _as_texts(self.ages, zero="0"), **places}

    def records(self) -> Records:
        return Records(
            FORMAT, self.labels(), self.edges, layers=self.layers, layer_names=LAYERS, attributes=self.attributes()
        )

    def network(self) -> Network:
        """Return the network that its records would be merged into. They are already sorted and distinct."""
        attributes = {name: tuple(texts) for name, texts in self.attributes().items()}
        origin = Origin(format=FORMAT, records=len(self.edges), notes=(), own_attributes=tuple(attributes))
        layers = Layers(LAYERS, np.arange(len(self.edges), dtype=np.int32), self.layers, None)
        return Network(tuple(self.labels()), self.edges, False, None, attributes, _origin=origin, _layers=layers)


def _as_texts(numbers: np.ndarray, zero: str) -> list[str]:
    """Write whole numbers as text. Equal numbers share one string, which saves memory."""
    texts: list[str] = np.array([zero, *map(str, range(1, int(numbers.max()) + 1))], object)[numbers].tolist()
    return texts


def make_town(size: int, inputs: Inputs, seed: int) -> Town:
    """Draw a town. Each part has a separate random stream, so a new matrix for one layer leaves the people alone."""
    if size < LEAST_PEOPLE:
        raise InputError(f"A town needs at least {LEAST_PEOPLE} people.")
    check_size(size)
    if not quotas(size, inputs.ages)[ADULT:].any():
        raise InputError(f"--ages has nobody of {ADULT} or over, and every home needs an adult.")
    at_home, out, *streams = (RandomState([*divmod(seed, 2**32), part]) for part in range(5))
    sizes, ages = make_homes(size, inputs.ages, inputs.households, generation_gap(inputs.matrices.get("home")), at_home)
    schools, classes, workplaces = make_places(ages, inputs, out)
    matrices = {
        "school": usual_school(ages, classes >= 0, (schools >= 0) & (classes < 0)),
        "work": usual_work(ages, workplaces >= 0),
        "community": usual_community(ages),
    } | inputs.matrices
    contacts = int(sum(matrices[name].reciprocal(ages).sum() for name in CLOSEST_FIRST[1:]) + sizes @ (sizes - 1)) // 2
    check_size(size, contacts)
    check_memory(PERSON_BYTES * size + CONTACT_BYTES * contacts, f"A town of {size:,} people", "Make a smaller one.")

    drawn: list[Iterable[np.ndarray]] = [
        [home_pairs(sizes)],
        mix(matrices["school"], ages, schools, streams[0], classes),
        mix(matrices["work"], ages, workplaces, streams[1]),
        mix(matrices["community"], ages, np.zeros(size, np.int32), streams[2]),
    ]
    edges, layers = _merged(size, drawn)
    homes = np.repeat(np.arange(1, len(sizes) + 1, dtype=np.int32), sizes)
    return Town(ages, homes, schools + 1, classes + 1, workplaces + 1, edges, layers, matrices)


def _merged(size: int, drawn: Sequence[Iterable[np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted, distinct edges and their layers. They are handled in blocks that fit the processor's cache."""
    keys = np.concatenate([codes << 2 | closeness for closeness, layer in enumerate(drawn) for codes in layer])
    keys.sort()
    numbers = np.array([LAYERS.index(name) for name in CLOSEST_FIRST], np.uint8)
    edges, layers = np.empty((len(keys), 2), np.int32), np.empty(len(keys), np.uint8)
    filled, last = 0, -1
    for first in range(0, len(keys), BLOCK):
        block = keys[first : first + BLOCK]
        new = block[np.diff(block >> 2, prepend=last) > 0]
        edges[filled : filled + len(new)] = decode_edges(size, new >> 2)
        layers[filled : filled + len(new)] = numbers[new & 3]
        filled, last = filled + len(new), block[-1] >> 2
    return edges[:filled], layers[:filled]


def town_tables(town: Town) -> dict[str, pd.DataFrame]:
    """Return a town's two tables, by the names of their files."""
    layers = pd.Categorical.from_codes(town.layers.astype(np.int8), LAYERS)
    people = {"id": np.arange(1, len(town.ages) + 1, dtype=np.int32), "age": town.ages.astype(np.int32)}
    places = {name: pd.arrays.IntegerArray(numbers, numbers == 0) for name, numbers in town.places().items()}
    contacts = {"from": town.edges[:, 0] + 1, "to": town.edges[:, 1] + 1, "layer": layers}
    return {CONTACTS: pd.DataFrame(contacts), PEOPLE: pd.DataFrame(people | places)}


def is_population(path: Path) -> bool:
    return path.is_dir() and any((path / name).exists() for name in (CONTACTS, PEOPLE))


def _read_table(path: Path) -> pd.DataFrame:
    from pyarrow import types

    if not path.is_file():
        raise InputError(f"It has no {path.name}. Make the population again, or name a file.")
    table = read_parquet(path)
    for column in table.schema:
        if types.is_nested(column.type):
            raise InputError(
                f"In its {path.name}, the column {column.name!r} holds lists or records. "
                "Give it one value in each row, or remove it."
            )
        if table.column_names.count(column.name) > 1:
            raise InputError(f"Its {path.name} has two columns named {column.name!r}. Rename one.")
    return table.to_pandas()


def read_population(folder: Path, reading: Reading) -> Records:
    """Read a population's folder. Those who have no contacts count as observed, unlike on a roster."""
    with damage_explained("parquet"):
        return _folder_records(_read_table(folder / CONTACTS), _read_table(folder / PEOPLE), reading)


def _folder_records(contacts: pd.DataFrame, people: pd.DataFrame, reading: Reading) -> Records:
    if set(contacts) != {"from", "to", "layer"} or "id" not in people:
        raise InputError(f"Its contacts must have just from, to and layer, and its people an id. {AS_FILES}")
    if reading.weight is not None or reading.format is not None:
        raise InputError(f"--weight and --format do not apply to a population. Use --layer-weight. {AS_FILES}")
    ids = pd.Index(people.pop("id"))
    if not ids.is_unique or ids.hasnans:
        raise InputError(f"In its {PEOPLE}, an id is blank or comes twice. Correct that.")
    pairs = np.stack([ids.get_indexer(contacts[end]).astype(np.int32) for end in ("from", "to")], axis=1)
    if (pairs < 0).any():
        row, end = np.argwhere(pairs < 0)[0]
        raise InputError(f"Its contacts name {contacts[('from', 'to')[end]].iloc[row]}, who is not in its {PEOPLE}.")
    attributes = {str(name): column_texts(column.astype("category")).tolist() for name, column in people.items()}
    records = Records(FORMAT, column_texts(ids.to_series()).tolist(), pairs, attributes=attributes)
    layers = contacts["layer"].astype("category").cat
    blank = [BLANK] if (layers.codes < 0).any() else []  # last, where the code −1 finds it
    set_layers(records, layers.codes.to_numpy(), [*map(str, layers.categories), *blank], "Column 'layer'")
    return records
