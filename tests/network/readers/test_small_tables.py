"""The manual's small tables give the same reading, however people save them."""

import csv
import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import REPOSITORY, cli_json

from hpcepi.network.population.options import PopulationOptions
from hpcepi.network.population.tables import read_inputs


def observed(path):
    summary = cli_json("inspect", REPOSITORY / "examples/pairs.csv", "--observed", path)["observed_table"]
    return summary["contents"], len(summary["columns"])


def census(**options):
    inputs, _ = read_inputs(PopulationOptions.checked(options))
    with np.printoptions(precision=12):
        return repr(inputs)


READERS = {
    "cases.csv": observed,
    "onsets.csv": observed,
    "ages.csv": lambda path: census(ages=path),
    "households.csv": lambda path: census(households=path),
    "school.csv": lambda path: census(matrices={"school": path}),
}


def as_text(before="", after="", encoding="utf-8", **options):
    return lambda table, path: path.write_bytes(
        (before + table.to_csv(index=False, **options) + after).encode(encoding)
    )


SAVINGS = {
    "windows": as_text(encoding="utf-8-sig", lineterminator="\r\n"),
    "unicode text": as_text(encoding="utf-16", sep="\t"),
    "continental": as_text(encoding="cp1252", sep=";", decimal=","),
    "all quoted": as_text(quoting=csv.QUOTE_ALL),
    "title and source": as_text(before="Table 3\n\n", after="\nSource: made up\n"),
    "comment and empty rows": as_text(before="# made up\n", after=",\n,\n"),
    "capitals": lambda table, path: table.rename(columns=str.upper).to_csv(path, index=False),
    "rows reversed": lambda table, path: table[::-1].to_csv(path, index=False),
    "columns reversed": lambda table, path: table.iloc[:, ::-1].to_csv(path, index=False),
    "remarks": lambda table, path: table.assign(remark="checked").to_csv(path, index=False),
    "compressed": lambda table, path: path.write_bytes(gzip.compress(table.to_csv(index=False).encode())),
    "workbook": lambda table, path: table.to_excel(path, index=False, engine="openpyxl"),
    "parquet": lambda table, path: table.to_parquet(path),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", READERS)
def test_an_example_reads_alike_however_it_is_saved(name, saving):
    clean, saved = REPOSITORY / "examples" / name, Path("saved.xlsx" if saving == "workbook" else "saved")
    table = pd.read_csv(clean).rename(columns={"Unnamed: 0": ""})
    SAVINGS[saving](table, saved)
    assert READERS[name](saved) == READERS[name](clean)
