"""The layer of each row of a table."""

import numpy as np

from hpcepi.errors import InputError
from hpcepi.network.labels import doubtful_values
from hpcepi.network.layers import MOST_LAYERS, NO_LAYERS
from hpcepi.network.options import Reading
from hpcepi.network.readers import names
from hpcepi.network.readers.table import TextTable, find_column
from hpcepi.network.readers.values import distinct
from hpcepi.network.records import Records

USUAL_NAMES = ("layer", "setting")
BLANK = "(none)"


def layer_column(table: TextTable, taken: tuple[int | None, ...], reading: Reading) -> int | None:
    """Other than the columns that are `taken`."""
    if reading.layer is None:
        usual = [i for i, name in enumerate(table.names) if names.plain(name) in USUAL_NAMES and i not in taken]
        if len(usual) > 1:
            raise InputError(f"Columns {' and '.join(map(table.title, usual))} could each be the layer. Add --layer.")
        return usual[0] if usual else None
    if reading.layer == NO_LAYERS:
        return None
    if (column := find_column(table, "--layer", reading.layer)) in taken:
        raise InputError(f"--layer names column {reading.layer}, which holds people or weights. Name another.")
    return column


def note_layers(records: Records, table: TextTable, column: int, rows: np.ndarray, reading: Reading) -> None:
    places, texts = distinct(table.cells[column].iloc[rows])
    set_layers(records, places, [text or BLANK for text in texts], f"Column {table.title(column)}")
    records.doubts += doubtful_values(table.handle(column), list(texts), reading)
    if reading.where and len(texts) < len(distinct(table.cells[column])[1]):
        records.notes.append(
            "--where leaves out a layer as if it had never been. To close one, use a scenario's layer."
        )


def set_layers(records: Records, places: np.ndarray, texts: list[str], source: str) -> None:
    """From each record's place among some texts."""
    records.layer_names = tuple(sorted(set(texts)))
    if len(records.layer_names) > MOST_LAYERS:
        raise InputError(
            f"{source} would give {len(records.layer_names):,} layers, and at most {MOST_LAYERS} are allowed. "
            f"To do without layers, add --layer {NO_LAYERS}."
        )
    records.layers = np.array(list(map(records.layer_names.index, texts)), np.uint8)[places]
