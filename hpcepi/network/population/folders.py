"""A population as a folder of two Parquet files."""

from pathlib import Path

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.files import damage_explained
from hpcepi.network.building.records import Records
from hpcepi.network.options import Reading
from hpcepi.network.population.options import LAYERS
from hpcepi.network.population.towns import FORMAT, Town
from hpcepi.network.readers.edge_lists.other_columns import BLANK, set_layers
from hpcepi.network.readers.tables.table import column_texts
from hpcepi.network.readers.tables.workbooks import read_parquet

CONTACTS, PEOPLE = "contacts.parquet", "people.parquet"
AS_FILES = f"To read it as an edge list, name its {CONTACTS}, and add --people with its {PEOPLE}."


def town_tables(town: Town) -> dict[str, pd.DataFrame]:
    """Return a town's two tables, by the names of their files."""
    layers = pd.Categorical.from_codes(town.layers.astype(np.int8), LAYERS)
    people = {"id": np.arange(1, len(town.ages) + 1, dtype=np.int32), "age": town.ages.astype(np.int32)}
    places = {name: pd.arrays.IntegerArray(numbers, numbers == 0) for name, numbers in town.places().items()}
    contacts = {"from": town.edges[:, 0] + 1, "to": town.edges[:, 1] + 1, "layer": layers}
    return {CONTACTS: pd.DataFrame(contacts), PEOPLE: pd.DataFrame(people | places)}


def is_population(path: Path) -> bool:
    return path.is_dir() and any((path / name).exists() for name in (CONTACTS, PEOPLE))


def _table(path: Path) -> pd.DataFrame:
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
        return _records(_table(folder / CONTACTS), _table(folder / PEOPLE), reading)


def _records(contacts: pd.DataFrame, people: pd.DataFrame, reading: Reading) -> Records:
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
