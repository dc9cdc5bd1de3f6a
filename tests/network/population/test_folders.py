"""A town's Parquet files, once they have been edited or damaged."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from support import sample

import hpcepi


@pytest.fixture(scope="module")
def town_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made") / "town"
    hpcepi.make_population(200, out=folder, quiet=True)
    return {path.name: path.read_bytes() for path in folder.glob("*.parquet")}


@pytest.fixture
def town(town_files):
    Path("town").mkdir()
    for name, content in town_files.items():
        Path("town", name).write_bytes(content)
    return Path("town")


@pytest.mark.parametrize(
    ("name", "column"), [("people", "age"), ("people", "id"), ("contacts", "to"), ("contacts", "layer")]
)
def test_a_list_in_a_column_of_a_town(town, name, column):
    table = parquet.read_table(path := town / f"{name}.parquet")
    lists = pa.array([[1, 2]] * len(table))
    parquet.write_table(table.set_column(table.column_names.index(column), column, lists), path)
    with pytest.raises(hpcepi.InputError, match=f"{name}.parquet, the column '{column}' holds lists"):
        sample("town")


@pytest.mark.parametrize("network", ["town", "town/contacts.parquet"])
def test_a_flipped_bit_is_never_read_as_other_contacts(town, network):
    path = town / "contacts.parquet"
    content, expected = path.read_bytes(), hpcepi.read_network(network)
    for bit in np.random.default_rng(0).integers(8 * len(content), size=40):
        damaged = bytearray(content)
        damaged[bit // 8] ^= 1 << bit % 8
        path.write_bytes(damaged)
        try:
            read = hpcepi.read_network(network)
        except hpcepi.InputError:
            continue
        assert read.labels == expected.labels and np.array_equal(read.edges, expected.edges)
