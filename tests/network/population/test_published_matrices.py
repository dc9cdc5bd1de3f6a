"""Contact matrices as surveys and their programs save them. Every flag that a refusal offers is pasted."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network.population.test_published_tables import each, read, readings, refused, rows, workbook
from pasting import offered, save

from hpcepi.network.population.options import PopulationOptions
from hpcepi.network.population.tables import read_inputs

LIMITS, PEOPLE = [0, 20, 60], np.array([30, 60, 10])
TOTALS = np.array([[180, 90, 6], [90, 420, 30], [6, 30, 15]])
DAILY = np.array([[6, 3, 0.2], [1.5, 7, 0.5], [0.6, 3, 1.5]])  # the totals, divided by the people of each row
PLAIN, SOCIALMIXR, CONMAT = ["0-19", "20-59", "60+"], ["[0,20)", "[20,60)", "60+"], ["[0,20)", "[20,60)", "[60,Inf)"]
SPELLED = ["Under 20", "20 to 59 years", "60 years and over"]
FIVES = list(range(0, 80, 5))
PREM_BANDS = [*(f"{age} to {age + 4}" for age in FIVES[:-1]), "75+"]
PREM = (0.5 ** np.abs(np.subtract.outer(range(16), range(16))) + np.eye(16, k=1) / 64).round(4)
FLAGS = "--ages ages.csv --matrices community=matrix.csv"


@pytest.fixture(autouse=True)
def _ages(_work_in_a_scratch_folder):
    save("ages.csv", "age,count" + rows(PLAIN, PEOPLE.tolist()))


def wide(contacts, labels=PLAIN, **style):
    return pd.DataFrame(contacts, labels, labels).to_csv(**style)


def bare(contacts, **style):
    return pd.DataFrame(contacts).to_csv(header=False, index=False, **style)


def long(layout, contacts=DAILY, labels=PLAIN):
    """Return a row for each two bands. In the layout, `who`, `whom` and `contacts` stand for the cells that vary."""
    pairs = list(itertools.product(range(len(labels)), repeat=2))
    columns = {"who": [labels[i] for i, _ in pairs], "whom": [labels[j] for _, j in pairs]}
    columns |= {"contacts": [contacts[pair] for pair in pairs], "row": list(range(1, len(pairs) + 1))}
    return rows(*(columns.get(cell, cell) for cell in layout.split(",")))


def assert_matrix(matrix, contacts, limits=LIMITS):
    assert matrix.limits.tolist() == limits and matrix.contacts == pytest.approx(contacts)


READ = {
    "the contact's band first": [
        ("age_group_to,age_group_from,contacts" + long("whom,who,contacts"),),
        ('"","age_group_to","age_group_from","contacts"' + long("row,whom,who,contacts", labels=CONMAT),),
        ("cnt_age,mean,part_age" + long("whom,contacts,who", labels=SPELLED),),
        ("to,from,value" + long("whom,who,contacts", labels=LIMITS),),
    ],
    "socialmixr": [
        (wide(DAILY, SOCIALMIXR, quoting=2),),
        (wide(DAILY, SOCIALMIXR, index=False),),
        (wide(DAILY, SOCIALMIXR, sep=";", decimal=",", index_label="age.group"),),
        ("age.group,contact.age.group,contacts" + long("who,whom,contacts", labels=SOCIALMIXR),),
    ],
    "settings in a column": [
        (
            "setting,age_group_from,age_group_to,contacts"
            + "".join(long(f"{name},who,whom,contacts", DAILY * scale) for name, scale in scales.items()),
        )
        for scales in (
            {"home": 2, "other": 1, "all": 3},
            {"Community": 1, "Work": 2},
            {"school": 2, "other_locations": 1},
        )
    ],
    "labels in one margin or in another order": [
        (wide(DAILY, header=False),),
        (pd.DataFrame(DAILY, PLAIN, PLAIN).iloc[::-1, [1, 2, 0]].to_csv(),),
        (wide(DAILY, SPELLED, sep="\t", index_label="Age of participant"),),
    ],
}


@pytest.mark.parametrize("text", each(READ))
def test_read_as_it_is(text):
    save("matrix.csv", text)
    assert_matrix(read(FLAGS).matrices["community"], DAILY)


EITHER_WAY = {"columns": DAILY, "rows": DAILY.T}
ASKED = {
    "participants in the columns": [
        (wide(DAILY.T), EITHER_WAY),
        (wide(DAILY.T, CONMAT, quoting=2), EITHER_WAY),
        (wide(DAILY.T, SPELLED, sep=";", decimal=",", index=False), EITHER_WAY),
    ],
    "symmetric": [
        (wide(TOTALS / 10), {"rows": TOTALS / 10}),
        (wide(TOTALS / 100, SOCIALMIXR, index=False), {"rows": TOTALS / 100}),
        (wide(100 * DAILY / PEOPLE, LIMITS), {"rows": 100 * DAILY / PEOPLE}),
    ],
    "several surveys": [
        (
            "wave,part_age,cnt_age,contacts" + long("1,who,whom,contacts") + long("2,who,whom,contacts", DAILY / 2),
            {'wave = "1"': DAILY},
        ),
        (
            "age.group,contact.age.group,weekday,weekend" + long("who,whom,contacts,contacts"),
            {"count=weekday": DAILY, "count=weekend": DAILY, "count=weekday+weekend": 2 * DAILY},
        ),
    ],
}


@pytest.mark.parametrize(("text", "expected"), each(ASKED))
def test_each_answer_gives_what_it_promises(text, expected):
    save("matrix.csv", text)
    found = readings(FLAGS)
    assert list(found) == list(expected)
    for answers, contacts in expected.items():
        assert_matrix(found[answers].matrices["community"], contacts)


@pytest.mark.parametrize(
    "header", ["contact,participant,n", "contact_age_band,participant_age_band,n", "alter,ego,n", "Var2,Var1,value"]
)
def test_a_long_matrix_is_not_transposed_without_a_question(header):
    save("matrix.csv", header + long("whom,who,contacts"))
    found = [inputs.matrices["community"].contacts for inputs in readings(FLAGS).values()]
    assert any(np.allclose(contacts, DAILY) for contacts in found)


REFUSED = {
    "total contacts": [
        (wide(TOTALS), "not totals"),
        (wide(TOTALS * 10**5, SOCIALMIXR, sep="\t"), "not totals"),
        ("from,to,contacts" + long("who,whom,contacts", TOTALS), "not totals"),
        ("from,to,contacts" + long("who,whom,contacts", TOTALS / 10), "symmetric"),
    ],
    "per head": [
        (wide(DAILY / PEOPLE / 1000), "per head"),
        (wide(DAILY / PEOPLE / 10**6, SOCIALMIXR, float_format="%.3E", index=False), "per head"),
        ("age.group,contact.age.group,value" + long("who,whom,contacts", DAILY / PEOPLE / 10**5), "per head"),
    ],
    "few bands without labels": [
        (bare(PREM[:8, :8]), "its 8 bands"),
        (bare(DAILY, sep=" ", float_format="%.18e"), "its 3 bands"),
        (pd.DataFrame(PREM[:9, :9], range(1, 10), [f"V{i}" for i in range(1, 10)]).to_csv(quoting=2), "its 9 bands"),
        (bare(np.eye(13)), "its 13 bands"),
        (bare(np.eye(22)), "its 22 bands"),
        (bare(np.eye(65)), "its 65 bands"),
    ],
    "incomplete": [
        ("from,to,contacts" + long("who,whom,contacts").rpartition("\n")[0], "lacks a row"),
        (wide(np.where(DAILY == 0.6, np.nan, DAILY), na_rep="NA"), "'NA'"),
        (pd.DataFrame(DAILY, PLAIN, ["0-17", "18-64", "65+"]).to_csv(), "different bands"),
    ],
}


@pytest.mark.parametrize(("text", "words"), each(REFUSED))
def test_what_is_not_daily_contacts_by_age_is_refused(text, words):
    save("matrix.csv", text)
    message = refused(FLAGS)
    assert message.startswith("--matrices community=matrix.csv: ") and words in message


@pytest.mark.parametrize(("size", "width"), [(14, 5), (21, 5), (66, 1)])
def test_the_bands_of_a_matrix_without_labels(size, width):
    matrix = read(f"--matrices work={save('matrix.csv', bare(2 * np.eye(size)))}").matrices["work"]
    assert_matrix(matrix, 2 * np.eye(size), list(range(0, size * width, width)))


@pytest.mark.parametrize("header", [[], [[f"X{i}" for i in range(1, 17)]]], ids=["no header", "numbered columns"])
def test_a_workbook_with_a_sheet_for_each_country(header):
    scales = {"Albania": 1, "Bosnia and Herzegovina": 2, "United Kingdom of Great Britain": 3}
    workbook("book.xlsx", {name: [*header, *(scale * PREM).tolist()] for name, scale in scales.items()})
    assert all(name in refused("--matrices school=book.xlsx") for name in scales)
    assert_matrix(readings("--matrices school=book.xlsx")["Albania"].matrices["school"], PREM, FIVES)
    sheets = "--table-sheet 'Bosnia and Herzegovina' --table-sheet 'work: United Kingdom of Great Britain'"
    matrices = read(f"--matrices school=book.xlsx,work=book.xlsx {sheets}").matrices
    assert_matrix(matrices["school"], 2 * PREM, FIVES)
    assert_matrix(matrices["work"], 3 * PREM, FIVES)


def test_a_long_table_of_countries_places_and_settings():
    text = "iso3c,setting,location_contact,age_contactor,age_cotactee,mean_number_of_contacts"
    scales = {"all": 10, "home": 1, "school": 2, "work": 3, "others": 4}
    for (country, more), (place, extra), (setting, scale) in itertools.product(
        {"AFG": 0, "PER": 1}.items(), {"rural": 0.25, "overall": 0, "urban": 0.5}.items(), scales.items()
    ):
        text += long(f"{country},{place},{setting},who,whom,contacts", scale * DAILY / 4 + more + extra)
    save("all.csv", text)
    flags = "--ages ages.csv --matrices home=all.csv,school=all.csv,work=all.csv,community=all.csv"
    scales = {"home": 1, "school": 2, "work": 3, "community": 4}
    chosen = read(
        f"{flags} --table-where 'community: iso3c = AFG' "
        + " ".join(
            f"--table-where '{layer}: iso3c = PER and setting = overall'" for layer in ("home", "school", "work")
        )
        + " --table-where 'community: setting = urban'"
    )
    for layer, scale in scales.items():
        assert_matrix(chosen.matrices[layer], scale * DAILY / 4 + (0.5 if layer == "community" else 1))
    ((answers, inputs),) = readings("--ages ages.csv --matrices school=all.csv").items()
    assert 'iso3c = "AFG"' in answers
    assert_matrix(inputs.matrices["school"], DAILY / 2 + (0.25 if "rural" in answers else 0))


def test_a_long_table_with_the_sixteen_bands_of_five_years():
    header = "iso3c,setting,location_contact,age_contactor,age_cotactee,mean_number_of_contacts"
    save("matrix.csv", header + long("PER,overall,work,who,whom,contacts", PREM, PREM_BANDS))
    assert_matrix(read("--matrices work=matrix.csv").matrices["work"], PREM, FIVES)


def test_the_rows_of_another_setting_are_not_taken_without_a_question():
    text = "setting,from,to,contacts" + long("home,who,whom,contacts") + long("work,who,whom,contacts", 2 * DAILY)
    found = readings(f"--ages ages.csv --matrices school={save('matrix.csv', text)}")
    assert list(found) == ['setting = "home" & count=contacts']
    assert_matrix(found['setting = "home" & count=contacts'].matrices["school"], DAILY)


def test_a_table_of_only_another_setting_is_questioned():
    save("matrix.csv", "setting,from,to,contacts" + long("home,who,whom,contacts"))
    assert "home" in refused("--ages ages.csv --matrices school=matrix.csv")


@pytest.mark.parametrize(
    ("flags", "school", "work"),
    [
        ("--participants columns", DAILY, DAILY),
        ("--participants rows", DAILY.T, DAILY.T),
        ("--participants 'school: columns' --participants work:rows", DAILY, DAILY.T),
        ("--participants rows --participants 'work: columns'", DAILY.T, DAILY),
        ("--participants 'work: columns' --participants rows", DAILY.T, DAILY),
    ],
)
def test_participants_are_for_every_matrix_unless_one_is_named(flags, school, work):
    save("matrix.csv", wide(DAILY.T))
    matrices = read(f"--ages ages.csv --matrices school=matrix.csv,work=matrix.csv {flags}").matrices
    assert_matrix(matrices["school"], school)
    assert_matrix(matrices["work"], work)


@pytest.mark.parametrize("participants", ["columns", ["school: columns"], ("rows", "school: columns")])
def test_participants_in_python(participants):
    options = {"ages": "ages.csv", "matrices": {"school": pd.DataFrame(DAILY.T, PLAIN, PLAIN)}}
    inputs, (_, table) = read_inputs(PopulationOptions.checked(options | {"participants": participants}))
    assert_matrix(inputs.matrices["school"], DAILY)
    assert table["notes"] == ["Its columns are the people who have the contacts."]
    assert table["contents"] == "3 bands, with 8.67 contacts a person a day"  # 867 in all, among 100 people


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (wide(DAILY), "--participants across", "rows"),
        (wide(DAILY), "--participants 'school: columns'", "no table is given that it is for"),
        (wide(DAILY), "--participants 'ages: columns'", "no table is given that it is for"),
        (wide(DAILY), "--table-columns 'community: count=2'", "would be ignored"),
        ("from,to,n" + long("who,whom,contacts"), "--participants columns", "would be ignored"),
    ],
    ids=["neither side", "another layer", "no layer", "columns of a square", "sides of a long table"],
)
def test_a_flag_that_no_matrix_could_use_is_refused(text, flags, words):
    save("matrix.csv", text)
    assert words in refused(f"{FLAGS} {flags}")


def test_the_columns_of_a_long_matrix_can_be_named():
    save("matrix.csv", "a,b,low,middle" + long("whom,who,0,contacts"))
    inputs = read(f"{FLAGS} --table-columns 'community: participant=b,contact=a,count=middle'")
    assert_matrix(inputs.matrices["community"], DAILY)


def test_the_questions_of_two_matrices_and_a_table_come_in_one_refusal():
    save("matrix.csv", wide(DAILY.T))
    save("jobs.csv", "age,rate / 20-59,80")
    flags = "--ages ages.csv --employment jobs.csv --matrices school=matrix.csv,work=matrix.csv"
    heading, *questions = refused(flags).split("\n\n")
    assert heading == "3 things need settling."
    for answers in itertools.product(*map(offered, questions)):
        matrices = read(" ".join([flags, *answers])).matrices
        for layer in "school", "work":
            assert_matrix(matrices[layer], DAILY if f"--participants '{layer}: columns'" in answers else DAILY.T)


def test_a_matrix_is_not_doubted_for_ages_that_are_themselves_in_question():
    """These contacts are reciprocal in a young country, and their transpose is nearly so for the usual ages."""
    save("ages.csv", "age,2020,2024 / 0-29,700,710 / 30+,300,290")
    save("matrix.csv", wide([[8, 3], [7, 4]], ["0-29", "30+"]))
    assert "--participants" not in refused(FLAGS)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.integers(2, 6))
def test_a_reciprocal_matrix_is_read_and_its_transpose_is_put_right(seed, size):
    random = np.random.default_rng(seed)
    limits = [0, *sorted(random.choice(range(5, 85, 5), size - 1, replace=False).tolist())]
    labels = [*(f"{low}-{high - 1}" for low, high in itertools.pairwise(limits)), f"{limits[-1]}+"]
    people, halves = random.permutation(1000 * 2 ** np.arange(size)), random.uniform(100, 1000, (size, size))
    contacts = (halves + halves.T) / people[:, None]
    save("ages.csv", "age,count" + rows(labels, people.tolist()))
    save("matrix.csv", wide(contacts, labels))
    assert_matrix(read(FLAGS).matrices["community"], contacts, limits)
    save("matrix.csv", wide(contacts.T, labels))
    assert_matrix(read(f"{FLAGS} {offered(refused(FLAGS))[0]}").matrices["community"], contacts, limits)


@pytest.mark.parametrize("ages", ["", "--ages uk/age_distribution.csv", "--households uk/household_compositions.csv"])
def test_the_published_matrices_of_the_united_kingdom_need_no_flag(studies, ages):
    Path("uk").symlink_to(studies / "uk")
    paths = {layer: f"uk/prem_2021_{layer}.csv" for layer in ("home", "school", "work", "community")}
    matrices = read(f"{ages} --matrices {','.join(map('='.join, paths.items()))}").matrices
    for layer, path in paths.items():
        assert_matrix(matrices[layer], np.loadtxt(path, delimiter=","), FIVES)
