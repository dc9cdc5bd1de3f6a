"""The manual's small tables give the same reading, however people save them."""

import csv
import gzip
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import REPOSITORY, cli_json, warnings_of

import hpcepi
from hpcepi.analyses.fit.observations.options import ObservedOptions
from hpcepi.analyses.fit.observations.registry import inspect_observed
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


@pytest.mark.parametrize(
    ("text", "limits"),
    [
        ("Age,Population\n0-14,21\n15-64,60\n≥65,19", [0, 15, 65]),
        ("Alter;Anzahl\nunter 15 Jahre;21\n15 bis unter 65 Jahre;60\n65 Jahre und mehr;19\nInsgesamt;100", [0, 15, 65]),
        ("Âge;Ensemble\nMoins de 15 ans;21\n15 à 64 ans;60\n65 ans ou plus;19\nChamp : France.;", [0, 15, 65]),
        ('Age,Population\n"(-1,14]",21\n"(14,64]",60\n>64,19', [0, 15, 65]),
        ("Age,Population\n0-17,21\n18-64,60\n0-64,81\nover 65,19", [0, 18, 65]),
    ],
)
def test_labels_of_other_countries_and_programs(text, limits):
    Path("ages.csv").write_text(text, "utf-8")
    inputs, _ = read_inputs(PopulationOptions(ages="ages.csv"))
    assert (
        np.add.reduceat(inputs.ages, limits) == pytest.approx([0.21, 0.6, 0.19]) and inputs.ages[0] and inputs.ages[99]
    )


def test_a_town_whose_ages_stop_short_says_so(said):
    hpcepi.make_population(500, ages={"0-17": 2, "18-64": 6}, quiet=True)
    assert said == ["--ages has only people from 0 to 64. Check that the table is whole."]


NAMES = [
    "date",
    "day",
    "week",
    "year",
    "month",
    "cases",
    "cumulative_cases",
    "onset",
    "id",
    "status",
    "infected",
    "sex",
]
NAMES += ["age", "size", "count", "rate (%)", "male", "female", "max", "total", "from", "to", "0-4", "5-9", "10+", ""]
CELLS = [
    "",
    "NA",
    "0",
    "1",
    "2",
    "3",
    "53",
    "-2",
    "1.5",
    "1e99",
    "999",
    "2026",
    "46100",
    "<5",
    "0-4",
    "5-9",
    "10+",
    "M",
]
CELLS += ["F", "Total", "2026-03-01", "2026-03-02", "2026-W10", "2026-03", "#N/A", "discarded", "yes", "50%", "1,000"]


@st.composite
def odd_tables(draw):
    """Each column keeps to a few values, so that many tables get past the first checks."""
    names, length = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4)), draw(st.integers(1, 5))
    starts = [draw(st.integers(0, len(CELLS) - 1)) for _ in names]
    cells = [
        draw(st.lists(st.sampled_from(CELLS[start : start + 5]), min_size=length, max_size=length)) for start in starts
    ]
    return pd.DataFrame(zip(*cells, strict=True), columns=names)


@settings(max_examples=150)
@example(pd.DataFrame({"size": [0], "count": [0]}), "households")
@example(pd.DataFrame({"total": [1]}), "school")
@given(odd_tables(), st.sampled_from(["observed", "ages", "households", "employment", "workplaces", "school"]))
def test_any_table_is_read_or_refused_with_a_message(table, name):
    table.to_csv("odd.csv", index=False)
    with suppress(hpcepi.InputError), warnings_of():
        if name == "observed":
            inspect_observed(ObservedOptions(observed="odd.csv"), hpcepi.read_network("path:4"), None)
        else:
            census(**{"matrices": {name: "odd.csv"}} if name == "school" else {name: "odd.csv"})


def test_a_total_beside_sizes_across_the_header_is_not_their_count():
    Path("homes.csv").write_text("Area,Households,1 person,2 people,3 people,4+ people\nLeeds,100,30,40,20,10")
    assert census(households="homes.csv") == census(households={1: 30, 2: 40, 3: 20, 4: 10})


@pytest.mark.parametrize("header", ["1 member,2-3 members,4-5 members,6+ members", "1-2 people,3+ people,x,y"])
def test_bands_of_size_across_the_header_are_not_bands_of_age(header):
    Path("homes.csv").write_text(f"Country,Average size,{header}\nPeru,3.1,20,45,25,10")
    with pytest.raises(hpcepi.InputError, match=r"is several sizes|not bands of age from 0"):
        census(households="homes.csv")
