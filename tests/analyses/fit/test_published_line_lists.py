"""Lists of people as they are kept give the cases that were worked out by hand, or flags that lead to them."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pasting import save
from published_cases import (
    DISEASE,
    PROMPTLY,
    Curve,
    Outcomes,
    Refused,
    answers_to,
    each,
    plan_of,
    printed,
    reading,
    refusal_of,
    rows,
    table,
)
from support import assert_same_bits

import hpcepi

# Five of twelve people fall ill, in the week from 18 March.
WHO, WELL, WHEN = [7, 3, 9, 4, 11], [1, 2, 5, 6, 8, 10, 12], [0, 2, 2, 3, 5]
CASES, AGES = [1, 0, 2, 1, 0, 1, 0], [2, 12, 5, 8, 1]
NAMES = ["Amara Okafor", "Bjorn Lund", "Chen Wei", "Dalia Haddad", "Emil Novak"]
GO_DATA = "LNG_REFERENCE_DATA_CATEGORY_CASE_CLASSIFICATION_"
NUMBERED = "--until 7"


def onsets(form="2026-03-{}", first=18):
    return [form.format(first + day) for day in WHEN]


def named(people=WHO, first="2026-03-18"):
    return Curve(first, 1, CASES, dict(zip(people, WHEN, strict=True)))


ONSETS, IN_DAYS, NAMED, COUNTED = onsets(), onsets("{}", 1), named(), Curve("2026-03-18", 1, CASES)
WITH_ANOTHER = Curve("2026-03-18", 1, [1, 1, 2, 1, 0, 1, 0], NAMED.people | {2: 1})


def fit(flags="", network="complete:12"):
    return f"fit {network} --observed seen.csv {DISEASE} {PROMPTLY} --until 2026-03-24 {flags}"


def well_or_unreported(share, curve=NAMED):
    return {f"--gaps unknown --reporting {share}": curve, "--gaps no-case": curve}


def listed(header, *columns):
    """The five cases under a header that starts with their ids and onsets."""
    return table(header, WHO, ONSETS, *columns)


KINDS = {
    "rows that are not cases": [
        (listed("id,onset,case_status", ["confirmed"] * 3 + ["probable"] * 2) + " / 2,2026-03-19,discarded", NAMED),
        (table("Patient;Result;Onset date", WHO, "POSITIVE", onsets("{}/03/2026")) + " / 2;Negative;19/03/2026", NAMED),
        (listed("case_id,dt_onset,classification", "Suspected") + " / 2,2026-03-19,Not a case / 5,,Ruled out", NAMED),
        (
            listed("id,onset,status", "confirmed") + " / 2,2026-03-19,under review",
            {"--table-columns status=status": WITH_ANOTHER, """--table-where 'status != "under review"'""": NAMED},
        ),
        (listed("id,onset,Befund", "positive") + " / 2,2026-03-19,negative", NAMED, "--table-columns status=Befund"),
    ],
    "a case whose onset is not known": [
        (
            listed("id,onset,status", "confirmed") + " / 2,unknown,confirmed" + rows([1, 5, 6, 8, 10, 12], "", "well"),
            well_or_unreported(0.833),
        ),
        (
            listed("id;onset;ill", "Y") + " / 1;;Y / 2;;Y" + rows(WELL[2:], "", "N", separator=";"),
            well_or_unreported(0.714),
        ),
        (listed("id,onset,infected", 1) + " / 1,NA,1" + rows(WELL[1:], "NA", 0), well_or_unreported(0.833)),
        (listed("id,onset") + " / 1,?" + rows(WELL[1:], ""), well_or_unreported(0.833)),
    ],
    "statuses of other kinds": [
        (listed("id,onset,Result,Case type", ["Positive"] + ["Negative"] * 4, "Probable"), NAMED),
        (
            listed("id,onset,status", 2) + " / 2,2026-03-19,0",
            NAMED,
            "--table-where 'status != 0' --table-columns status=status",
        ),
        (listed("id,onset,Case?", "Y") + " / 2,2026-03-19,N", NAMED),
        (
            listed("id,onset,classification", GO_DATA + "CONFIRMED") + f" / 2,2026-03-19,{GO_DATA}NOT_A_CASE_DISCARDED",
            NAMED,
        ),
        (
            listed("id,onset,status", "ill") + " / 2,2026-03-19,well",
            {"--table-columns status=status": WITH_ANOTHER, """--table-where 'status != "well"'""": NAMED},
        ),
    ],
    "onsets with a time of day": [
        (table("id,onset", WHO, onsets("2026-03-{}T08:00:00+10:00")), NAMED),
        (table("id,onset", WHO, [*onsets("{}/03/2026")[:4], "23/03/2026 08:00"]), NAMED),
    ],
    "everyone is listed": [
        (listed("id,onset") + rows(WELL, ""), NAMED),
        (listed("id,onset,status", "probable") + rows(WELL, "-", "well"), NAMED),
        (listed("id,onset,ill", "yes") + rows(WELL[:2], "", "no"), NAMED),
    ],
    "a code for no onset": [
        (table("id,onset_day", WHO, IN_DAYS) + rows(WELL, 0), well_or_unreported(0.417, named(first=1)), NUMBERED),
        (table("id,onset_day", WHO, IN_DAYS) + rows(WELL, -99), well_or_unreported(0.417, named(first=1)), NUMBERED),
        (table("id,onset_day", WHO, IN_DAYS) + " / 1,999", well_or_unreported(0.833, named(first=1)), NUMBERED),
        (listed("id,onset") + rows(WELL[:3], "1900-01-01"), well_or_unreported(0.625)),
        (
            table("id,onset_day,ill", WHO, IN_DAYS, "yes") + rows(WELL, 0, "no"),
            named(first=1),
            NUMBERED,
        ),
    ],
    "a stray year": [
        (listed("id,onset") + " / 2,2025-03-19", Refused("Line 7 has a time long before the others")),
        (table("id;onset", WHO, onsets("{}.03.2026")) + " / 2;19.03.2062", Refused("Line 7 has a time long after")),
        (table("id,onset", WHO, onsets("{}", 46099)) + " / 2,29300", Refused("Line 7 has a time long before")),
    ],
    "a row number beside the person": [
        (
            table("id,patient,onset", range(1, 6), WHO, ONSETS),
            {
                "--table-columns person=id": named(range(1, 6)),
                "--table-columns person=patient": NAMED,
                "--as-counts": COUNTED,
            },
        ),
        (table('"","id","onset"', range(1, 6), WHO, ONSETS), NAMED),
        (
            table("Case ID;Resident;Onset", range(1, 6), WHO, ONSETS),
            {
                "--table-columns 'person=Case ID'": named(range(1, 6)),
                "--table-columns person=Resident": NAMED,
                "--as-counts": COUNTED,
            },
        ),
        (table("record_id,participant,onset", range(101, 106), WHO, ONSETS), NAMED),
    ],
    "a row that starts with an error": [
        (table("id,onset", [*WHO[:4], "#N/A"], ONSETS), {"--as-counts": COUNTED}),
        (table("Patient;Onset", ["#REF!", *WHO[1:]], ONSETS), {"--as-counts": COUNTED}),
        (table("onset,id", ONSETS, WHO) + " / #VALUE!,2", well_or_unreported(0.833)),
    ],
    "a column that rivals the onsets": [
        (listed("id,date_of_onset,date_of_onset_approximate", "FALSE"), NAMED),
        (table("id,onset_week,onset_date,report_date", WHO, 12, ONSETS, onsets(first=21)), NAMED),
        (table("ID;Onset known;Symptom onset;Days since onset", WHO, "yes", ONSETS, [9, 7, 7, 6, 4]), NAMED),
        (
            table("id,fever_onset,rash_onset", WHO, onsets(first=17), ONSETS),
            {
                "--table-columns onset=fever_onset": named(first="2026-03-17")._replace(cases=[*CASES, 0]),
                "--table-columns onset=rash_onset": NAMED,
            },
        ),
    ],
    "serial dates": [
        (table("id,onset", WHO, onsets("{}", 46099)), NAMED),
        (table("Patient\tDate of onset", WHO, onsets("{}.75", 46099)), NAMED),
        (table("id,dt_onset", WHO, onsets("{}.0", 46099)) + rows(WELL, ""), NAMED),
        (table("id;onset", WHO, onsets("{},5", 46099)), NAMED),
    ],
    "strangers": [
        (table("case_id,date_onset", ["a91f", "07bc", "d3e2", "5f10", "c8aa"], ONSETS), {"--as-counts": COUNTED}),
        (table("Name;Village;Onset", NAMES, "Bo", onsets("{}.03.2026")), {"--as-counts": COUNTED}),
        (table("id,onset", [7, 3, 9, 4, 311], ONSETS), {"--as-counts": COUNTED}),
    ],
    "no column of people": [
        (
            table("age,sex,onset", AGES, list("fmmff"), ONSETS),
            {"--as-counts": COUNTED},
        ),
        (table("Onset date;Age", ONSETS, AGES), {"--as-counts": COUNTED}),
        (table("date_onset,district,age", ONSETS, "Bo", [34, 61, 34, 5, 48]), {"--as-counts": COUNTED}),
        (table("onset", ONSETS), {"--as-counts": COUNTED}),
    ],
    "the flags for tables": [
        (listed("Bewohner,Beginn"), NAMED, "--table-columns person=Bewohner --table-columns onset=2"),
        (listed("Bewohner,Erkrankungsbeginn"), {"--table-columns onset=Erkrankungsbeginn": NAMED}),
        (listed("id,onset,ward", "A") + " / 2,2026-03-19,B", NAMED, "--table-where 'ward = A'"),
        (table("id,onset", WHO, onsets("{}032026")), NAMED, "--table-time-format %d%m%Y"),
        (table("id,onset", WHO, onsets("{}/03/26")), NAMED, "--table-time-format %d/%m/%y"),
    ],
}


@pytest.mark.parametrize(("text", "expected", "flags"), each(KINDS))
def test_each_list_is_read_or_each_answer_works(text, expected, flags):
    save("seen.csv", text)
    assert reading(fit(flags)) == expected


@pytest.mark.parametrize(
    ("header", "of_a_case", "of_another"),
    [
        ("Final status", "confirmed", "discarded"),
        ("lab_status", "positive", "negative"),
        ("result", 1, 0),
        ("ill", "yes", "no"),
        ("case", "yes", "no"),
    ],
)
def test_a_row_that_is_plainly_no_case_is_not_counted_without_a_question(header, of_a_case, of_another):
    save("seen.csv", listed(f"id,onset,{header}", of_a_case) + f" / 2,2026-03-19,{of_another}")
    assert reading(fit()) != WITH_ANOTHER


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (table("case_id,date_onset", range(1, 6), ONSETS), "case_id"),
        (table("Case;Onset;Sex", range(5, 0, -1), onsets("{}/03/2026")[::-1], "F"), "Case"),
        (table("id,onset,status", range(1, 6), ONSETS, "confirmed") + " / 6,2026-03-19,discarded", "id"),
    ],
    ids=["in order", "latest first", "with one discarded"],
)
def test_cases_that_are_numbered_on_a_town(text, column):
    save("seen.csv", text)
    expected = {f"--table-columns person={column}": named(range(1, 6)), "--as-counts": COUNTED}
    assert reading(fit(network="town:300")) == expected


SPARED_OR_NOT_KNOWN = {"--gaps no-case": Outcomes(set(WHO), set(WELL)), "--gaps unknown": Outcomes(set(WHO), set())}
OUTCOMES = {
    "blank for not infected": [
        (table("id,infected", WHO, 1) + rows(WELL, ""), SPARED_OR_NOT_KNOWN),
        (table("Participant;Infected", WHO, "Yes"), SPARED_OR_NOT_KNOWN),
        (table("id,age,infected", WHO, 40, "1.0") + rows(WELL, 35, "NA"), SPARED_OR_NOT_KNOWN),
    ],
    "some are known to be spared": [
        (table("id,infected", WHO, "TRUE") + " / 1,FALSE / 2,", Outcomes(set(WHO), {1})),
        (table("id,infected", WHO, 1) + " / 1,0 / 2,", Outcomes(set(WHO), set(WELL)), "--gaps no-case"),
        (table("id,sero", WHO, "y") + rows(WELL, "n"), Outcomes(set(WHO), set(WELL)), "--table-columns infected=sero"),
        (table("id,infected", WHO, 1) + rows(WELL, 0), Refused("no curve for --as-counts"), "--as-counts"),
    ],
}


@pytest.mark.parametrize(("text", "expected", "flags"), each(OUTCOMES))
def test_final_outcomes(text, expected, flags):
    assert reading(f"fit complete:12 --observed {save('seen.csv', text)} {DISEASE} {flags}") == expected


def test_both_forms_of_an_unclear_date_can_be_pasted():
    save("seen.csv", "id,onset / 7,02/03/2026 / 3,03/03/2026")
    assert reading(fit("--until 2026-03-03")) == {
        "--table-time-format %d/%m/%Y": Curve("2026-03-02", 1, [1, 1], {7: 0, 3: 1}),
        "--table-time-format %m/%d/%Y": Curve("2026-02-03", 1, [1, *[0] * 27, 1], {7: 0, 3: 28}),
    }


def test_importation_allows_a_stray_onset_as_the_refusal_says():
    save("seen.csv", listed("id,onset") + " / 2,2025-03-18")
    assert "add --importation" in refusal_of(fit())
    assert reading(fit("--importation 0.01"))[:3] == ("2025-03-18", 1, [1, *[0] * 364, *CASES])


def test_the_share_that_is_offered_is_the_one_that_is_planned():
    save("seen.csv", listed("id,onset") + rows(WELL[:3], "unknown"))
    unreported, well = answers_to(refusal_of(fit("--reporting 0.8")))
    assert plan_of(fit(f"--reporting 0.8 {unreported}")).parameters["reporting"] == 0.8 * 5 / 8
    assert plan_of(fit(f"--reporting 0.8 {well}")).parameters["reporting"] == 0.8


def test_inspect_checks_the_people_only_if_it_has_the_network(said):
    save("seen.csv", table("id,onset", [*WHO[:4], 311], ONSETS))
    contents = "5 cases from 2026-03-18 to 2026-03-23"
    expected = f"Read --observed seen.csv (onset in 'onset', person in 'id'): {contents}.\n"
    assert printed("inspect --observed seen.csv")[0] == expected and not said
    found = json.loads(printed("inspect complete:12 --observed seen.csv --json")[0])["observed_table"]
    assert found["contents"] == contents
    assert len(said) == 1 and "Line 6, in the column 'id'" in said[0] and "--as-counts" in said[0]


def test_a_status_in_numbers_is_asked_about():
    save("seen.csv", listed("id,onset,status", [1, 2, 2, 1, 1]) + " / 2,2026-03-19,0")
    found = reading(fit())
    assert found["--table-columns status=status"] == WITH_ANOTHER
    assert found["""--table-where 'status != "0"'"""]["--table-columns status=status"] == NAMED


def test_the_id_of_a_record_can_hold_the_people():
    save("seen.csv", table("record_id,onset_date,sex", WHO, ONSETS, "F"))
    assert reading(fit())["--table-columns person=record_id"] == NAMED


@pytest.mark.parametrize("name", ["Noteboom", "Sourceau"])
def test_a_name_that_starts_like_a_footnote_is_a_row(name):
    save("seen.csv", listed("name,onset") + f" / {name}, / Notes follow,")
    assert reading(fit("--as-counts")) == well_or_unreported(0.833, COUNTED)


def test_inspect_takes_the_answers_that_it_offers(said):
    save("seen.csv", listed("id,onset") + " / 2,unknown")
    printed("inspect --observed seen.csv")
    for flags in answers_to(said.pop()):
        assert "Left out 1 row with no onset" in printed(f"inspect --observed seen.csv {flags}")[0] and not said


def test_as_counts_does_not_pass_over_a_column_of_counts():
    save("seen.csv", table("id,onset,count", [1, 2, 3], ["2026-03-18", "2026-03-19", "2026-03-20"], [4, 5, 2]))
    assert reading(fit("--as-counts")) == {"--table-columns cases=count": Curve("2026-03-18", 1, [4, 5, 2])}


def with_names(*last, header="name,onset"):
    return " / ".join([table(header, NAMES[:4], ONSETS[:4], *["1"] * (header.count(",") - 1)), *last])


PRIVATE = {
    "a stranger": (with_names("Zofia Kowalska,2026-03-23"), ""),
    "twice": (with_names("Chen Wei,2026-03-23"), ""),
    "twice, as counts": (with_names("Chen Wei,2026-03-20", header="patient,onset"), "--as-counts"),
    "a remark for an onset": (with_names("Emil Novak,2 days after Chen Wei"), ""),
    "a remark and a form": (with_names("Emil Novak,2 days after Chen Wei"), "--table-time-format %Y-%m-%d"),
    "no onset": (with_names("Emil Novak,ask Chen Wei"), ""),
    "a remark for an outcome": (with_names("Emil Novak,2026-03-23,like Chen Wei", header="name,onset,infected"), ""),
    "a cell too many": (with_names("Novak, Emil,2026-03-23"), ""),
    "a quotation left open": (with_names('"Emil Novak,2026-03-23'), ""),
    "a stray year": (with_names("Emil Novak,1961-03-23"), ""),
    "no header": (rows(NAMES, ONSETS)[3:], ""),
    "no header, and a column named": (rows(NAMES, ONSETS)[3:], "--table-columns onset=onset"),
    "no such column": (with_names(), "--table-columns person=patient"),
    "no such person": (with_names(), "--table-where 'name = Nobody'"),
    "names compared with a number": (with_names(), "--table-where 'name > 3'"),
    "a plain date": (table("name,date,age", NAMES, ONSETS, AGES), ""),
    "a column called n": (table("n,name,onset", range(1, 6), ["Zofia Kowalska", *NAMES[1:]], ONSETS), ""),
    "another language": (table("nom,début,âge", NAMES, ONSETS, AGES), ""),
    "a surname and a plain date": (table("Surname,Date,Age", NAMES, ONSETS, AGES), ""),
}


@pytest.mark.parametrize(("text", "flags"), PRIVATE.values(), ids=PRIVATE)
def test_an_error_about_people_quotes_no_name(text, flags):
    save("seen.csv", text)
    save("contacts.csv", table("from,to", NAMES[:4], NAMES[1:]))
    message = refusal_of(fit(flags, "contacts.csv"))
    assert "--observed seen.csv" in message
    assert not [word for name in [*NAMES, "Zofia Kowalska", "1961"] for word in name.split() if word in message], (
        message
    )


def assert_same_tables(found, expected):
    assert found.tables.keys() == expected.tables.keys()
    for name in expected.tables:
        np.testing.assert_array_equal(found.tables[name], expected.tables[name], name)


def test_a_fit_as_counts_is_that_of_the_counts_and_is_reported_and_replayed():
    column = "<b>onset</b> & $x$"
    text = table(f"name,{column},ward,year", NAMES, onsets("{}032026"), "St Mary's", 2026)
    save("seen.csv", text + " / Zofia Kowalska,19032026,East,2026 / Yusuf Demir,19032025,St Mary's,2025")
    flags = f"""--as-counts --table-columns 'onset={column}' --table-where "ward != East" --table-where 'year = 2026'"""
    of_list = fit(f"{flags} --table-time-format %d%m%Y")
    counts = save("counts.csv", table("date,cases", [f"2026-03-{day}" for day in range(18, 25)], CASES))
    of_counts = fit().replace("seen.csv", counts)
    assert_same_tables(plan_of(of_list), plan_of(of_counts))

    for line, out in (of_list, "list.zarr"), (of_counts, "counts.zarr"):
        printed(f"{line} --samples 800 --workers 1 --accept-poor-fit -o {out}")
    assert_same_bits("list.zarr", "counts.zarr")
    result = hpcepi.open_run("list.zarr")
    assert np.isfinite(result.beta).all() and result.attrs["observed_table"]["columns"] == {"onset": [column]}

    printed("report list.zarr -o list.html")
    page = Path("list.html").read_text("utf-8")
    words = html.unescape(page)
    assert "<b>onset" not in page and not any(name in words for name in NAMES)
    assert f"(onset in {column!r}): 5 cases from 2026-03-18 to 2026-03-24. Left out 2 rows by --table-where." in words
    replay = html.unescape(re.search("<pre>hpcepi ([^<\n]*)", page)[1])
    assert_same_tables(plan_of(replay), plan_of(of_list))
    printed(f"{replay} --workers 1")
    assert_same_bits("replay.zarr", "list.zarr")


@pytest.mark.parametrize(
    ("name", "column", "count"), [("abakaliki_1967", "date_of_onset", 32), ("mers_korea_2015", "dt_onset", 135)]
)
def test_published_lists_need_only_what_one_refusal_offers(studies, name, column, count):
    dates = pd.read_csv(path := studies / f"{name}.csv", parse_dates=[column])[column].dropna()
    cases = dates.value_counts().reindex(pd.date_range(dates.min(), dates.max()), fill_value=0).tolist()
    found = reading(f"fit star:400 --observed {path} {DISEASE} {PROMPTLY}", refusals=1)
    assert sum(cases) == count and any("--as-counts" in flags for flags in found)
    for flags, curve in found.items():
        assert curve[:3] == (str(dates.min().date()), 1, cases), flags
        assert (curve.people is None) == ("--as-counts" in flags)
