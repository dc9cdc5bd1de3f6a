"""Synthetic towns, against what was asked of them, and their Parquet files once those have been edited or damaged.

The counting here shares no code with the product's summary.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from support import cli, cli_json, sample

import hpcepi
from hpcepi import HpcepiWarning, InputError
from hpcepi.network.graph import fingerprint

OUTSIDE_THE_HOME = ("school", "work", "community")


@pytest.fixture
def uk(studies):
    folder = studies / "uk"
    matrices = {name: folder / f"prem_2021_{name}.csv" for name in OUTSIDE_THE_HOME}
    return {"ages": folder / "age_distribution.csv", "households": folder / "household_sizes.csv", "matrices": matrices}


def written(size, **options):
    """Return the people, the contacts and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HpcepiWarning)
        hpcepi.make_population(size, out="town", force=True, **options)
    people, contacts = (pd.read_parquet(f"town/{name}.parquet") for name in ("people", "contacts"))
    return people.set_index("id"), contacts, " ".join(str(warning.message) for warning in caught)


def ends(people, contacts, layer, column):
    in_layer = contacts[contacts.layer == layer]
    return (people[column].fillna(-1).loc[in_layer[end]].to_numpy(int) for end in ("from", "to"))


def assert_plausible(people, contacts):
    homes = people.groupby("household").age
    assert homes.max().min() >= 18
    assert (people.groupby("class")[["age", "school"]].nunique() == 1).all(axis=None)
    assert (people.groupby("class").size() <= 30).all()
    assert (contacts["from"] < contacts["to"]).all() and not contacts.duplicated(["from", "to"]).any()
    assert (contacts.layer == "home").sum() == (homes.size() * (homes.size() - 1) // 2).sum()
    for layer, column in ("home", "household"), ("school", "school"), ("work", "workplace"):
        one, other = ends(people, contacts, layer, column)
        assert (one == other).all() and (one > 0).all()


def matrix_difference(people, contacts, layer, path):
    bands = people.assign(band=np.minimum(people.age // 5, 15))
    reported = np.bincount(bands.band)[:, None] * np.loadtxt(path, delimiter=",")
    made, asked = np.histogram2d(*ends(bands, contacts, layer, "band"), range(17))[0], (reported + reported.T) / 2
    return np.abs(made + made.T - asked).sum() / asked.sum()


def test_the_uk(uk):
    people, contacts, said = written(200_000, **uk)
    assert_plausible(people, contacts)
    ages, sizes = (pd.read_csv(uk[name]).iloc[:, 1].to_numpy() for name in ("ages", "households"))
    bands = np.add.reduceat(ages, range(0, 85, 5)) / ages.sum()
    assert np.bincount(np.minimum(people.age // 5, 16)) / len(people) == pytest.approx(bands, abs=0.005)
    made = people.groupby("household").size().value_counts(normalize=True).sort_index()
    assert made.to_numpy() == pytest.approx(sizes / sizes.sum(), abs=0.01)
    summary = Path("town/summary.txt").read_text().splitlines()
    for layer, path in uk["matrices"].items():
        difference = matrix_difference(people, contacts, layer, path)
        assert difference < 0.1
        assert next(line for line in summary if line.startswith(layer)).endswith(f" {difference:.1%}")
    one, other = ends(people, contacts, "school", "class")
    assert ((one == other) & (one > 0)).mean() > 0.6
    gaps = (people.groupby("household").age.transform("max") - people.age)[people.age < 18]
    assert gaps.between(16, 50).mean() > 0.98
    assert (
        "The work contacts differ from their matrix by 8%" in said and "school" not in said
    )  # it has children at work


def test_homes_by_their_members(uk, studies):
    listed = pd.read_csv(path := studies / "uk/household_compositions.csv")
    assert "--households and --ages differ" in written(1000, ages=uk["ages"], households=path)[2]
    people, contacts, said = written(50_000, households=path)
    assert_plausible(people, contacts)
    made = pd.crosstab(people.household, np.minimum(people.age // 10, 8)).to_numpy()
    asked = np.repeat(listed.to_numpy()[:, :-1], listed.households, axis=0)
    together = [table.T @ table / len(table) for table in (made, asked)]
    assert np.abs(together[0] - together[1]).sum() < 0.05 * together[1].sum() and not said


def test_seattle(studies):
    names = "household_size_distribution enrollment_rates_by_age employment_rates_by_age"
    paths = [studies / f"seattle/{name}.csv" for name in (*names.split(), "workplace_size_counts_by_num_personnel")]
    people, contacts, _ = written(
        100_000, **dict(zip(("households", "enrolment", "employment", "workplaces"), paths, strict=True))
    )
    assert_plausible(people, contacts)
    works = people.workplace.notna() | (people.school.notna() & people["class"].isna())
    for path, does in (paths[1], people["class"].notna()), (paths[2], works):
        rates = pd.read_csv(path, index_col="age").rate.reindex(range(80), fill_value=0)
        assert does.groupby(people.age).mean()[:80].to_numpy() == pytest.approx(rates.to_numpy(), abs=0.06)
    kinds = pd.read_csv(paths[3])
    made = np.histogram(people.workplace.value_counts(), [*kinds["min"], 2000])[0]
    assert made / made.sum() == pytest.approx(kinds["count"] / kinds["count"].sum(), abs=0.04)


@pytest.mark.parametrize("seed", range(12))
def test_any_tables_give_a_plausible_town_of_the_size_asked(seed):
    random = np.random.default_rng(seed)
    size, bands = int(random.integers(100, 2000)), int(random.integers(1, 20))
    decades, labels = [f"{age}-{age + 9}" for age in range(0, 100, 10)], [f"{5 * i}-{5 * i + 4}" for i in range(bands)]
    ages = dict(zip(decades, random.random(10) ** 4 + np.eye(10)[3] / 20, strict=True))
    homes = dict(zip(random.choice(range(1, 12), 3, replace=False).tolist(), random.random(3), strict=True))
    matrices = {
        name: pd.DataFrame(random.random((bands, bands)) ** 3, labels, labels) for name in ("home", *OUTSIDE_THE_HOME)
    }
    rates = {name: {"0+": random.choice([0, 0.5, 1])} for name in ("enrolment", "employment")}
    people, contacts, _ = written(
        size, ages=ages, households=homes, matrices=matrices, participants="rows", seed=seed, **rates
    )
    assert_plausible(people, contacts)
    shares = np.array(list(ages.values())) / sum(ages.values())
    assert len(people) == size and np.bincount(people.age // 10, minlength=10) == pytest.approx(size * shares, abs=1.01)


def test_too_few_adults_for_the_homes_are_reported():
    people, _, said = written(1000, ages={"0-17": 3, "18-59": 1}, households={1: 1, 2: 1})
    assert people.household.max() == 250 and "more homes than --ages has adults" in said
    with pytest.raises(InputError, match="every home needs an adult"):
        hpcepi.make_population(1000, ages={"0-17": 1})


def test_the_seed_fixes_the_town_and_a_matrix_changes_only_its_layer():
    first, again, other = (hpcepi.make_population(3000, seed=seed) for seed in (2**40, 2**40, 0))
    assert fingerprint(first) == fingerprint(again) != fingerprint(other)
    (people, contacts, _), (same, more, _) = written(3000), written(3000, matrices={"community": np.ones((16, 16))})
    kept = [table[table.layer != "community"].to_numpy().tolist() for table in (contacts, more)]
    assert people.equals(same) and kept[0] == kept[1] and len(more) > len(contacts)


def test_the_function_the_folder_its_files_and_the_built_in_name_are_one_network():
    assert "2,000 people" in cli("population", 2000, "-o", "town").stdout
    made = hpcepi.make_population(2000)
    files = hpcepi.read_network("town/contacts.parquet", people="town/people.parquet")
    for network in hpcepi.read_network("town"), hpcepi.read_network("town:2000"), files:
        assert fingerprint(network) == fingerprint(made) and network.attributes == made.attributes
    assert Path("town/summary.png").read_bytes().startswith(b"\x89PNG")
    assert "layers" not in cli_json("inspect", "town", "--layer", "none")


def test_a_folder_is_replaced_only_by_force_and_keeps_other_files():
    Path("town").mkdir()
    Path("town/notes.txt").write_text("mine")
    cli("population", 200, "-o", "town")
    assert "--force" in cli("population", 300, "-o", "town", status=2).stderr
    cli("population", 300, "-o", "town", "--force")
    assert len(hpcepi.read_network("town")) == 300 and Path("town/notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("people", lambda table: table[1:], "name 1, who is not in"),
        ("people", lambda table: table.assign(id=1), "comes twice"),
        ("contacts", lambda table: table.assign(minutes=3), "just from, to and layer"),
    ],
)
def test_an_edited_folder_that_would_be_misread_is_refused(name, edit, message):
    hpcepi.make_population(200, out="town")
    edit(pd.read_parquet(f"town/{name}.parquet")).to_parquet(f"town/{name}.parquet")
    with pytest.raises(InputError, match=message):
        hpcepi.read_network("town")


@pytest.mark.parametrize("name", ["town", "town:99", "town:1e6", "town:900000000"])
def test_a_built_in_town_of_no_usable_size_is_refused(name):
    with pytest.raises(InputError, match=r"town:N|at least 100|20,000,000"):
        hpcepi.read_network(name)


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
