"""A country's tables, as people save them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hpcepi import InputError
from hpcepi.network.population.options import PopulationOptions
from hpcepi.network.population.tables import read_inputs

CONTACTS = [[1.5, 2, 0.25], [3, 4, 5], [0, 7, 8.5]]
UNLABELLED = pd.DataFrame(np.eye(16) + np.eye(16, k=1) / 4 + 0.5)
BANDS = ["[0,5)", "[5,10)", "10+"]


def read(name, content):
    if isinstance(content, str):
        Path("table.csv").write_text(content)
    source = "table.csv" if isinstance(content, str) else content
    inputs, _ = read_inputs(PopulationOptions.checked({name: {"work": source} if name == "matrices" else source}))
    return inputs.matrices["work"] if name == "matrices" else getattr(inputs, name)


@pytest.mark.parametrize(
    "content",
    [
        "age,people\n0-9,10\n10-19,30\n20-29,60\n",
        "0,10\n10,30\n20-29,60\n",
        "Alter;Anteil\n20 to 29;0,6\nunder 10;0,1\n10–19;0,3\n",
        "Age,M,F\n0-9,4,6\n10-19,15,15\n20-29,25,35\nTotal,44,56\n",
        "Age\tMale\tFemale\tTotal\n0-9 years\t4\t6\t10\n10-19 years\t15\t15\t30\n20-29 years\t25\t35\t60\n",
        'age,share\n"[0,10)",10%\n"[10,20)",30%\n"[20,30)",60%\n',
        {"0-9": 1, "10-19": 3, "20-29": 6},
        {"age": ["0-9", "10-19", "20-29"], "n": [1, 3, 6]},
    ],
)
def test_ages(content):
    assert read("ages", content) == pytest.approx(np.repeat([0.01, 0.03, 0.06, 0], [10, 10, 10, 71]))


@pytest.mark.parametrize(
    "content",
    [
        "0,10\n10,30\n20,60\n",
        '"","lower.age.limit","population"\n"1",0,10\n"2",10,30\n"3",20,60\n',
        pd.Series([1, 3, 6], [0, 10, 20]),
        pd.DataFrame({"age": [0, 10, 20], "n": [1, 3, 6]}),
        pd.DataFrame({"age": [0, 10, 20], "n": [1, 3, 6]}, [7, 9, 30]),
        pd.DataFrame({"n": [1, 3, 6]}, [0, 10, 20]),
    ],
)
def test_the_last_of_the_lowest_ages_is_open(content):
    assert read("ages", content) == pytest.approx(read("ages", "age,n\n0-9,1\n10-19,3\n20+,6\n"))


def test_an_open_band_thins_out():
    shares = read("ages", "age,n\n0-79,9\n80+,1\n")
    assert shares[80:].sum() == pytest.approx(0.1) and (np.diff(shares[80:]) < 0).all()


@pytest.mark.parametrize(
    "content",
    [
        pd.DataFrame(CONTACTS, BANDS, BANDS).to_csv(quoting=2),
        pd.DataFrame(CONTACTS, BANDS, BANDS).to_csv(quoting=2, index=False),
        pd.DataFrame(CONTACTS, BANDS, BANDS).to_csv(quoting=2, sep=" ", index_label=False),
        pd.DataFrame(CONTACTS, BANDS, BANDS).to_csv(sep=";", decimal=",", index_label="age.group"),
        pd.DataFrame(CONTACTS, [1, 2, 3], ["X.0.5.", "X.5.10.", "X10."]).to_csv(quoting=2),
        pd.DataFrame(CONTACTS, [0, 5, 10], [0, 5, 10]).to_csv(),
        pd.DataFrame(CONTACTS, BANDS, BANDS).iloc[::-1].to_csv(),
        pd.DataFrame(CONTACTS, BANDS, BANDS)
        .stack()
        .to_csv(header=["n"], index_label=["age.group", "contact.age.group"]),
        pd.DataFrame(CONTACTS, BANDS, BANDS).T.stack().to_csv(header=["n"], index_label=["contact.age", "age"]),
        pd.DataFrame(CONTACTS, BANDS, BANDS),
    ],
)
def test_matrices(content):
    matrix = read("matrices", content)
    assert matrix.limits.tolist() == [0, 5, 10] and matrix.contacts.tolist() == CONTACTS


@pytest.mark.parametrize(
    "content",
    [
        UNLABELLED.to_csv(header=False, index=False),
        UNLABELLED.to_csv(),
        UNLABELLED.to_csv(index=False),
        UNLABELLED.rename(index=lambda i: i + 1, columns=lambda i: f"V{i + 1}").to_csv(quoting=2),
        UNLABELLED,
        UNLABELLED.to_numpy(),
    ],
)
def test_matrices_without_labels(content):
    matrix = read("matrices", content)
    assert matrix.limits.tolist() == list(range(0, 80, 5)) and (matrix.contacts == UNLABELLED.to_numpy()).all()


def test_the_bands_of_a_matrix():
    assert read("matrices", np.eye(85)).limits.tolist() == list(range(85))
    adults = read("matrices", ",18-64,65+\n18-64,4,1\n65+,2,3\n")
    assert adults.limits.tolist() == [0, 18, 65] and adults.contacts.tolist() == [[0, 0, 0], [0, 4, 1], [0, 2, 3]]


def test_homes_rates_and_a_workbook():
    homes = read("households", "size,homes\n1 person,3\n2 people,4\n3+,1\n")
    assert homes.sizes.tolist() == [1, 2, 3] and homes.shares.tolist() == [0.375, 0.5, 0.125]
    pd.DataFrame({"age": ["16-24", "25-64"], "rate": [0.5, 0.8]}).to_excel("rates.xlsx", index=False)
    assert read("employment", Path("rates.xlsx")).tolist() == np.repeat([0, 0.5, 0.8, 0], [16, 9, 40, 36]).tolist()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("ages", "age,n\n0-4,1\n05-Sep,1\nOct-14,1\n", "'05-Sep' is no number or band"),
        ("ages", "age,n\n0-4,1\n10-14,1\n", "'0-4' is followed by '10-14'"),
        ("ages", "age,n\n0,1\n1,1\n0,2\n", "Lines 2 and 4 are for the same band"),
        ("ages", "age,y2020,y2021\n0,1,1\n50,1,1\n", "Several columns could hold the count"),
        ("ages", "age,2020,2021\n0,1,1\n50,1,1\n", "Several columns could hold the count"),
        ("ages", "age,n\n0,1\n50,-1\n", "Line 3 has '-1'"),
        ("ages", "age;n\n0;550\n50;1.550\n", "Line 3 has '1.550', whose point"),
        ("ages", "age,n\n0,0\n50,0\n", "add up to 0"),
        ("ages", 5, "must be a file"),
        ("households", "size,n\n0,1\n1,4\n", "0 to 1 people"),
        ("households", "size,n\n1-2,1\n3-4,4\n", "'1-2' is several sizes"),
        ("enrolment", "age,rate\n5,95\n6,99\n", "from 0 to 1"),
        ("workplaces", "min,max,n\n9,5,1\n", "sizes from 9 to 5"),
        ("matrices", "1,2,3\n4,5,6\n", "square"),
        ("matrices", ",0-4,5+\n0-4,1,2\n5+,NA,NA\n", "Line 3 has 'NA'"),
        ("matrices", "NA,2\n3,4\n", "'NA'"),
        ("matrices", ",0-4,5+\n0-9,1,2\n10+,3,4\n", "different bands"),
        ("matrices", "0-4,5+\n5000,2\n3,4\n", "not totals"),
    ],
)
def test_what_would_be_misread_is_refused(name, content, message):
    with pytest.raises(InputError, match=f"--{name}.*{message}"):
        read(name, content)
