"""Ages, homes, rates and workplaces as statistics offices publish them. Every flag that a refusal offers is pasted."""

import csv
import io
import json
import shlex
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from pasting import offered, refusal, save
from support import cli
from typer.main import get_command

from hpcepi import InputError
from hpcepi.cli.commands import make_app
from hpcepi.network.population.options import PopulationOptions
from hpcepi.network.population.tables import read_inputs

COMMAND = get_command(make_app(()))


def read(flags):
    """Return what the command would make its town from, given these flags as they are typed."""
    with patch("hpcepi.report.population.build", return_value=(None, None)) as build:
        COMMAND.main(["population", "1000", "-o", "town", "--quiet", *shlex.split(flags)], standalone_mode=False)
    return read_inputs(build.call_args.args[1])[0]


def refused(flags):
    with pytest.raises(InputError) as error:
        read(flags)
    return str(error.value)


def readings(flags, chosen=()):
    """Paste each answer to the first question, and so on. Return the readings, by the values that led to them."""
    try:
        return {" & ".join(chosen): read(flags)}
    except InputError as error:
        message = str(error)
    answers, found = next(filter(None, map(offered, message.split("\n\n"))), []), {}
    assert answers and not any(answer in flags for answer in answers), f"{flags}\n{message}"
    for answer in answers:
        found |= readings(f"{flags} {answer}", (*chosen, shlex.split(answer)[-1].split(": ", 1)[-1]))
    return found


def rows(*columns, separator=","):
    """Return the lines of a table with these columns. One that is no list has the same cell in every row."""
    length, text = max((len(column) for column in columns if isinstance(column, list)), default=1), io.StringIO()
    cells = zip(*(column if isinstance(column, list) else [column] * length for column in columns), strict=True)
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(cells)
    return "\n" + text.getvalue().removesuffix("\n")


def joined(cells):
    return ",".join(map(str, cells))


def workbook(name, sheets):
    with pd.ExcelWriter(name, engine="openpyxl") as book:
        for sheet, lines in sheets.items():
            page = book.book.create_sheet(sheet)
            for line in lines:
                page.append(line)


def each(kinds):
    return [pytest.param(*case, id=f"{kind} {i}") for kind, cases in kinds.items() for i, case in enumerate(cases)]


def shares(counts):
    return pytest.approx(np.array(counts) / sum(counts))


def ages(limits, counts, end=None):
    """Return a check that each band is level and has its share. With no end, the last thins out towards 100."""

    def check(inputs):
        assert np.add.reduceat(inputs.ages, limits) == shares(counts)
        for low, high in zip(limits, [*limits[1:], end], strict=True):
            years = inputs.ages[low:high]
            assert (np.diff(years) < 0).all() if high is None else years == pytest.approx(years[0])
        assert end is None or not inputs.ages[end:].any()

    return "--ages", check


def homes(counts):
    def check(inputs):
        assert inputs.households.sizes.tolist() == list(range(1, len(counts) + 1))
        assert inputs.households.shares == shares(counts)

    return "--households", check


def rates(name, steps):
    """Return a check that each rate holds from its age up to the next."""

    def check(inputs):
        expected = np.repeat([0, *steps.values()], np.diff([0, *steps, 101]))
        assert getattr(inputs, name) == pytest.approx(expected)

    return f"--{name}", check


def workplaces(least, most, counts):
    def check(inputs):
        assert (inputs.workplaces.least.tolist(), inputs.workplaces.most.tolist()) == (least, most)
        assert inputs.workplaces.shares == shares(counts)

    return "--workplaces", check


BANDS, LIMITS = ["0-14", "15-39", "40-64", "65+"], [0, 15, 40, 65]
MEN, WOMEN, PEOPLE = [90, 160, 170, 80], [80, 150, 180, 110], [170, 310, 350, 190]
OTHERS, TOGETHER = [400, 380, 160, 60], [570, 690, 510, 250]
AGES, CLOSED_AGES, OTHER_AGES = ages(LIMITS, PEOPLE), ages(LIMITS, PEOPLE, 90), ages(LIMITS, OTHERS)
MILLIONS = [850_000, 1_550_000, 1_750_000, 950_000]

YEARS = list(range(91))
BOYS, GIRLS = [300 - 3 * age for age in YEARS[:-1]] + [70], [290 - 2 * age for age in YEARS[:-1]] + [260]
BOTH = [590 - 5 * age for age in YEARS[:-1]] + [330]
SINGLE_YEARS = ages(YEARS, BOTH)
LATER = [count + 40 for count in BOTH]

SIZES, HOMES, RESIDENTS = [1, 2, 3, 4, 5], [290, 350, 160, 130, 70], [290, 700, 480, 520, 350]
HOUSEHOLDS = homes(HOMES)
WORKING = rates("employment", {15: 0.35, 25: 0.82, 55: 0.6, 65: 0})
FIRMS = [700, 220, 65, 15]
WORKPLACES = workplaces([1, 10, 50, 250], [9, 49, 249, 499], FIRMS)

WPP = "LocID,ISO3_code,Location,Variant,Time,AgeGrp,AgeGrpStart,AgeGrpSpan,PopMale,PopFemale,PopTotal"
WPP_ACROSS = 'Index,Variant,"Region, subregion, country or area *",Notes,Location code,Type,Year,' + joined(BANDS)
EUROSTAT = "DATAFLOW,LAST UPDATE,freq,unit,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG"
ONS_AGES = ["Aged 14 years and under", "Aged 15 to 39 years", "Aged 40 to 64 years", "Aged 65 years and over"]
ONS_HOMES = ["0 people in household", "1 person in household", *(f"{size} people in household" for size in (2, 3, 4))]


def wpp(code, place, year, people):
    thousands = [[f"{part * count:.3f}" for count in people] for part in (0.25, 0.75, 1)]
    return rows(code, place[:3].upper(), place, "Medium", year, BANDS, LIMITS, [15, 25, 25, -1], *thousands)


def eurostat(sex, place, counts, year=2024):
    """The rows come in the order of their codes, and 75 and over is there beside the bands that divide it."""
    young, adult, old, oldest = counts
    cells = {"TOTAL": sum(counts), "UNK": 0, "Y5-74": adult, "Y75-84": old, "Y_GE75": old + oldest}
    cells |= {"Y_GE85": oldest, "Y_LT5": young}
    flow = "ESTAT:DEMO_PJANGROUP(1.0)", "14/02/25 23:00:00", "A", "NR"
    return rows(*flow, sex, list(cells), place, year, list(cells.values()), "")


READ = {
    "people beside homes": [
        ("size,persons,households" + rows(SIZES, RESIDENTS, HOMES), HOUSEHOLDS),
        ("Household size\tHomes\tPopulation" + rows([*SIZES[:4], "5+"], HOMES, RESIDENTS, separator="\t"), HOUSEHOLDS),
        ("Year,People,Size,Households" + rows(2021, [*RESIDENTS, 2340], [*SIZES, "All"], [*HOMES, 1000]), HOUSEHOLDS),
    ],
    "a code for all ages": [
        ("AGE,POPESTIMATE" + rows([*YEARS, 999], [*BOTH, sum(BOTH)]), SINGLE_YEARS),
        ("NAME,AGE,POPEST2023_CIV" + rows("Washington", [999, *YEARS], [sum(BOTH), *BOTH]), SINGLE_YEARS),
        (
            "YEAR,AGE,TOT_POP" + rows(2023, [*YEARS, 999], [f"{count:,}" for count in [*BOTH, sum(BOTH)]]),
            SINGLE_YEARS,
        ),
    ],
    "homes across one row": [
        ("1,2,3,4,5,Total / 290,350,160,130,70,1000", HOUSEHOLDS),
        (
            "Area,All households,1 person,2 persons,3 persons,4 persons,5 or more persons / Fife,1000," + joined(HOMES),
            HOUSEHOLDS,
        ),
        ("year;1;2;3;4;5+ / 2022;29,0;35,0;16,0;13,0;7,0", HOUSEHOLDS),
    ],
    "ages across one row": [
        (f"{joined(BANDS)} / {joined(PEOPLE)}", AGES),
        (f"region,total,age_0_14,age_15_39,age_40_64,age_65_plus / North,1020,{joined(PEOPLE)}", AGES),
        (f"Sex,{joined(BANDS)} / Males,{joined(MEN)} / Females,{joined(WOMEN)}", AGES),
    ],
    "lowest beside highest ages": [
        ("age_to,age_from,population" + rows([14, 39, 64, ""], LIMITS, PEOPLE), AGES),
        ("min_age,max_age,count" + rows(LIMITS, [14, 39, 64, 100], PEOPLE), AGES),
        ("age_start,age_end,value" + rows(LIMITS, [14, 39, 64, 125], PEOPLE), AGES),
    ],
    "the last lowest age is open": [
        ("lower.age.limit,population" + rows(LIMITS, PEOPLE), AGES),
        ('"","country","lower.age.limit","year","population"' + rows(SIZES[:4], "Italy", LIMITS, 2015, PEOPLE), AGES),
        ("AgeGrpStart;PopTotal" + rows(LIMITS[::-1], PEOPLE[::-1], separator=";"), AGES),
    ],
    "official labels of age": [
        ("age,value" + rows(ONS_AGES, PEOPLE), AGES),
        (
            "Label,Estimate"
            + rows(
                ["Total", "Under 15 years", "15 to 39 years", "40 to 64 years", "65 years and over"], [1020, *PEOPLE]
            ),
            AGES,
        ),
        ("age,values" + rows(["Y_LT15", "Y15-39", "Y40-64", "Y_GE65"], PEOPLE), AGES),
        (
            "Age group,Persons"
            + rows(["Total - Age", "  0 to 14 years", "  15 to 39 years", "  40 to 64 years", "65+"], [1020, *PEOPLE]),
            AGES,
        ),
    ],
    "official labels of homes": [
        (
            "label,value" + rows([f"{size}-person household" for size in [*SIZES[:4], "5-or-more"]], HOMES),
            HOUSEHOLDS,
        ),
        (
            "Lower tier local authorities Code,Lower tier local authorities,Household size (6 categories) Code,"
            "Household size (6 categories),Observation"
            + rows("E06000001", "Hartlepool", [0, *SIZES], [*ONS_HOMES, "5 or more people in household"], [0, *HOMES]),
            HOUSEHOLDS,
        ),
        (
            "freq,n_person,unit,geo,TIME_PERIOD,OBS_VALUE"
            + rows("A", [1, 2, 3, 4, "GE5"], "PC", "AT", 2023, [29.0, 35.0, 16.0, 13.0, 7.0]),
            HOUSEHOLDS,
        ),
        (
            "Household size,Households" + rows(["One person", "Two people", "Three people", "Four people"], HOMES[:4]),
            homes(HOMES[:4]),
        ),
    ],
    "ages saved with decimals": [
        (rows([f"{age:.12f}" for age in YEARS], [f"{count:.12f}" for count in BOTH]).lstrip(), SINGLE_YEARS),
        ("# age count" + rows(*([f"{x:.18e}" for x in column] for column in (LIMITS, PEOPLE)), separator=" "), AGES),
        (",age,population" + rows([0, 1, 2, 3], [*map(float, LIMITS)], [*map(float, PEOPLE)]), AGES),
    ],
    "thousands separators": [
        ("age,count" + rows(BANDS, [f"{count:,}" for count in MILLIONS]), AGES),
        *(
            ("Alter;Anzahl" + rows(BANDS, [f"{count:,}".replace(",", mark) for count in MILLIONS], separator=";"), AGES)
            for mark in ".' \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
        ),
    ],
    "other columns": [
        ("age,N,year,country" + rows(BANDS, PEOPLE, 2022, "Ruritania"), AGES),
        (
            "REF_DATE,GEO,DGUID,Sex,Age group,UOM,UOM_ID,SCALAR_ID,VECTOR,COORDINATE,VALUE,STATUS,DECIMALS"
            + rows(
                2022,
                "Canada",
                "2016A000011124",
                "Both sexes",
                BANDS,
                "Persons",
                249,
                0,
                [*"wxyz"],
                "1.1",
                PEOPLE,
                "",
                0,
            ),
            AGES,
        ),
        (
            "Males,Females,Age,Persons,Sex ratio"
            + rows(MEN, WOMEN, BANDS, PEOPLE, [112.5, 106.7, 94.4, 72.7])
            + " / Source: the census,,,,",
            AGES,
        ),
    ],
    "bands with spaces": [
        ("age,count" + rows(["0 to 14", "15 to 39", "40 to 64", "65 to 89"], PEOPLE), CLOSED_AGES),
        ("age group;all persons" + rows(["0 - 14", "15 - 39", "40 - 64", "65 +"], PEOPLE, separator=";"), AGES),
        (rows(["0 to 14 years", "15 to 39 years", "40 to 64 years", "65 to 89 years"], PEOPLE).lstrip(), CLOSED_AGES),
    ],
    "workplaces in bands": [
        ("size,count" + rows(["1-9", "10-49", "50-249", "250-499"], FIRMS), WORKPLACES),
        (
            "Enterprise size,Firms,Employment"
            + rows(["<10 employees", "10-49 employees", "50-249 employees", "250+ employees"], FIRMS, [21, 44, 65, 52]),
            WORKPLACES,
        ),
        ("Area,0-9,10-49,50-249,250+,Total / Leeds,700,220,65,15,1000", WORKPLACES),
        (
            "size_emp,OBS_VALUE" + rows(["0-9", "10-49", "50-249", "GE250", "TOTAL"], [*FIRMS, 1000]),
            WORKPLACES,
        ),
        (
            "Employment size,Establishments" + rows(["1 to 99", "100 to 999", "1,000 or more"], [90, 9, 1]),
            workplaces([1, 100, 1000], [99, 999, 1999], [90, 9, 1]),
        ),
        ("min,max,count" + rows([1, 10, 50, 250], [9, 49, 249, ""], FIRMS), WORKPLACES),
        (
            "Employment Sizeband,Local units"
            + rows(["Micro (0 to 9)", "Small (10 to 49)", "Medium-sized (50 to 249)", "Large (250+)"], FIRMS),
            WORKPLACES,
        ),
    ],
    "rates in per cent": [
        ("age,rate (%)" + rows(["15-24", "25-54", "55-64"], [35, 82, 60]), WORKING),
        (
            "Age;Employment rate" + rows(["15-24", "25-54", "55-64"], ["35,0 %", "82,0 %", "60,0 %"], separator=";"),
            WORKING,
        ),
        (
            "sex,age,percent"
            + "".join(
                rows(sex, ["Y15-24", "Y25-54", "Y55-64"], [35 + x, 82 + x, 60 + x]) for sex, x in (("F", -4), ("T", 0))
            ),
            WORKING,
        ),
        ("age,enrolled (per cent) / 3,60 / 5,99 / 18,40", rates("enrolment", {3: 0.6, 5: 0.99, 18: 0.4, 31: 0})),
    ],
    "United Nations": [
        (WPP + wpp(604, "Peru", 2024, PEOPLE), AGES),
        ("AgeGrp,PopMale,PopFemale" + rows(BANDS, MEN, WOMEN), AGES),
        (f"{WPP_ACROSS} / 1,Estimates,Peru,,604,Country/Area,2023,{joined(PEOPLE)}", AGES),
    ],
    "Office for National Statistics": [
        (
            "England and Wales Code,England and Wales,Age (4 categories) Code,Age (4 categories),Observation"
            + rows("K04000001", "England and Wales", [1, 2, 3, 4], ONS_AGES, PEOPLE),
            AGES,
        ),
        (
            "Sex (2 categories) Code,Sex (2 categories),Age (4 categories) Code,Age (4 categories),Observation"
            + rows(1, "Female", [1, 2, 3, 4], ONS_AGES, WOMEN)
            + rows(2, "Male", [1, 2, 3, 4], ONS_AGES, MEN),
            AGES,
        ),
        (
            f"Code,Name,Geography,All ages,{joined(YEARS)}+ / W92000004,WALES,Country,{sum(BOTH)},{joined(BOTH)}",
            SINGLE_YEARS,
        ),
        (
            "ladcode23,laname23,country,sex,age,population_2023"
            + rows("E06000001", "Hartlepool", "E", "F", YEARS, GIRLS)
            + rows("E06000001", "Hartlepool", "E", "M", YEARS, BOYS),
            SINGLE_YEARS,
        ),
    ],
    "Eurostat": [
        (
            "age,OBS_VALUE" + rows(["Y_LT1", *(f"Y{age}" for age in YEARS[1:-1]), "Y_OPEN"], BOTH),
            SINGLE_YEARS,
        ),
        (
            EUROSTAT + eurostat("F", "AT", WOMEN) + eurostat("M", "AT", MEN) + eurostat("T", "AT", PEOPLE),
            ages([0, 5, 75, 85], PEOPLE),
        ),
        (EUROSTAT + eurostat("F", "AT", WOMEN) + eurostat("M", "AT", MEN), ages([0, 5, 75, 85], PEOPLE)),
        (
            "age,OBS_VALUE"
            + rows(["TOTAL", "UNK", "Y_LT1", *(f"Y{age}" for age in YEARS[1:-1]), "Y_GE90"], [sum(BOTH), 0, *BOTH]),
            SINGLE_YEARS,
        ),
    ],
}


@pytest.mark.parametrize(("text", "expected"), each(READ))
def test_read_as_it_is(text, expected):
    flag, check = expected
    check(read(f"{flag} {save('table.csv', text)}"))


ASKED = {
    "people beside homes": [
        (
            "Size;Haushalte;Personen" + rows(SIZES, HOMES, RESIDENTS, separator=";"),
            {
                "count=Haushalte": HOUSEHOLDS,
                "count=Personen": homes(RESIDENTS),
                "count=Haushalte+Personen": homes([580, 1050, 640, 650, 420]),
            },
        ),
        ("size,persons" + rows(SIZES, HOMES), {"count=persons": HOUSEHOLDS}),
    ],
    "small per cents": [
        (
            "age,rate (%) / 70-74,0.9 / 75+,0.4",
            {
                "rate=rate (%)": rates("employment", {70: 0.9, 75: 0.4}),
                "percent=rate (%)": rates("employment", {70: 0.009, 75: 0.004}),
            },
        ),
    ],
    "years across": [
        (
            "age,2020,2024" + rows(BANDS, OTHERS, PEOPLE),
            {"count=2020": OTHER_AGES, "count=2024": AGES},
        ),
        (
            'age,"Urban, 2 wards",Rural: rest' + rows(BANDS, OTHERS, PEOPLE),
            {"count=2": OTHER_AGES, "count=3": AGES, "count=2+3": ages(LIMITS, TOGETHER)},
        ),
    ],
    "rates": [
        ("age,rate / 15-24,35 / 25-54,82 / 55-64,60", {"percent=rate": WORKING}),
        (
            "age,Men,Women / 15-64,80,70",
            {
                "rate=Men & percent=Men": rates("employment", {15: 0.8, 65: 0}),
                "rate=Women & percent=Women": rates("employment", {15: 0.7, 65: 0}),
            },
        ),
        (
            "sex,age,rate / M,15-64,0.8 / M,65+,0.2 / F,15-64,0.7 / F,65+,0.1",
            {'sex = "M"': rates("employment", {15: 0.8, 65: 0.2})},
        ),
    ],
    "United Nations": [
        (
            WPP + wpp(604, "Peru", 2024, PEOPLE) + wpp(404, "Kenya", 2024, OTHERS),
            {'Location = "Peru"': AGES, "group=Location": ages(LIMITS, TOGETHER)},
        ),
        (
            WPP
            + (wpp(604, "Peru", 2023, PEOPLE) + wpp(604, "Peru", 2024, OTHERS))
            + (wpp(404, "Kenya", 2023, MEN) + wpp(404, "Kenya", 2024, WOMEN)),
            {
                'Location = "Peru" & Time = "2023"': AGES,
                'Location = "Peru" & group=Time': ages(LIMITS, TOGETHER),
                'group=Location & Time = "2023"': ages(LIMITS, [260, 470, 520, 270]),
                "group=Location & group=Time": ages(LIMITS, [740, 1000, 860, 440]),
            },
        ),
        (
            f"{WPP_ACROSS} / 1,Estimates,Peru,,604,Country/Area,2023,{joined(PEOPLE)}"
            f" / 2,Estimates,Kenya,,404,Country/Area,2023,{joined(OTHERS)}",
            {'3 = "Peru"': AGES, "group=3": ages(LIMITS, TOGETHER)},
        ),
    ],
    "awkward names of places": [
        (
            "area,age,count" + rows(place, BANDS, PEOPLE) + rows("Chad", BANDS, OTHERS),
            {f'area = "{place}"': AGES, "group=area": ages(LIMITS, TOGETHER)},
        )
        for place in ("Côte d'Ivoire", "Antigua and Barbuda", "Bristol, City of", "China (and dependencies)", "01001")
    ],
    "Eurostat": [
        (
            EUROSTAT
            + "".join(eurostat(sex, "AT", counts) for sex, counts in zip("FMT", (WOMEN, MEN, PEOPLE), strict=True))
            + "".join(
                eurostat(sex, "BE", counts) for sex, counts in zip("FMT", (OTHERS, PEOPLE, TOGETHER), strict=True)
            ),
            {'geo = "AT"': ages([0, 5, 75, 85], PEOPLE), "group=geo": ages([0, 5, 75, 85], [740, 1000, 860, 440])},
        ),
    ],
}


@pytest.mark.parametrize(("text", "expected"), each(ASKED))
def test_each_answer_gives_what_it_promises(text, expected):
    flag, _ = next(iter(expected.values()))
    found = readings(f"{flag} {save('table.csv', text)}")
    assert list(found) == list(expected)
    for answers, (_, check) in expected.items():
        check(found[answers])


def test_the_census_of_the_united_states_with_codes_for_the_sexes():
    text = "SEX,AGE,POPESTIMATE2022,POPESTIMATE2023"
    for sex, counts, growth in (0, BOTH, 40), (1, BOYS, 20), (2, GIRLS, 20):
        text += rows(
            sex, [*YEARS, 999], [*counts, sum(counts)], [*(n + growth for n in counts), sum(counts) + 91 * growth]
        )
    flags = f"--ages {save('table.csv', text)}"
    for year, counts in (2022, BOTH), (2023, LATER):
        for inputs in readings(f"{flags} --table-columns count=POPESTIMATE{year}").values():
            ages(YEARS, counts)[1](inputs)
    assert readings(flags)


def test_a_workbook_of_mid_year_estimates_with_a_title_above_its_table():
    header = ["Code", "Name", "Geography", "All ages", *YEARS[:-1], "90+"]
    title = [["MYE2: Persons by single year of age"], ["This worksheet contains one table."], []]
    places = [
        ["W92000004", "WALES", "Country", sum(BOTH), *BOTH],
        ["W06000015", "Cardiff", "Unitary", sum(BOYS), *BOYS],
    ]
    workbook(
        "estimates.xlsx",
        {"Cover sheet": [["Estimates of the population"]], "MYE2 - Persons": [*title, header, *places]},
    )
    SINGLE_YEARS[1](readings("--ages estimates.xlsx")['Name = "WALES"'])
    SINGLE_YEARS[1](read("--ages estimates.xlsx --table-sheet 'MYE2 - Persons' --table-where 'Name = WALES'"))


def test_a_sheet_of_notes_is_neither_taken_nor_offered():
    workbook(
        "census.xlsx", {"Notes": [["Crown copyright"]], "Table 1": [["age", "count"], *zip(BANDS, PEOPLE, strict=True)]}
    )
    for inputs in readings("--ages census.xlsx").values():
        AGES[1](inputs)


REFUSED = {
    "highest ages": [
        ("--ages", "max_age,count" + rows([14, 39, 64, 89], PEOPLE), "highest"),
        (
            "--ages",
            "country;upper.age.limit;population" + rows("Chad", [14, 39, 64, 89], PEOPLE, separator=";"),
            "highest",
        ),
        ("--ages", "age,n" + rows([14, 39, 64, 89], PEOPLE), "highest"),
        ("--employment", "age_to,rate / 24,0.4 / 54,0.8 / 64,0.6", "highest"),
    ],
    "codes for bands": [
        ("--ages", "AGEGRP,TOT_POP" + rows(list(range(19)), [sum(BOTH[:18]), *BOTH[:18]]), "18"),
        ("--ages", "age_group,population" + rows(list(range(1, 22)), BOTH[:21]), "21"),
    ],
    "bands that do not fit together": [
        ("--ages", "age,n / 0-14,3 / 15-64,6 / 18-64,5 / 65+,2", "overlap"),
        ("--ages", "age,n / 0-14,3 / 40-64,5 / 65+,2", "gaps"),
        ("--ages", "age,n / 0-4,3 / 05-Sep,5 / 10+,2", "spreadsheet"),
    ],
    "subtotals among workplaces": [
        ("--workplaces", "size,firms / <5,60 / 5-19,30 / <20,90 / 20-99,8", "overlap"),
    ],
    "counts that are missing": [
        ("--ages", "age,OBS_VALUE" + rows(BANDS, [170, ":", 350, 190]), "Line 3"),
        ("--households", "size,households" + rows(SIZES, [290, 350, "", 130, 70]), "Line 4"),
        ("--employment", "age,rate (%) / 15-24,35 / 25-64,820", "820"),
    ],
}


@pytest.mark.parametrize(("flag", "text", "words"), each(REFUSED))
def test_what_no_flag_could_settle_is_refused(flag, text, words):
    message = refused(f"{flag} {save('table.csv', text)}")
    assert message.startswith(f"{flag} table.csv: ") and words in message and not offered(message)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "Household size,Number of households,Persons,Percent of persons"
            + rows(SIZES, HOMES, RESIDENTS, [12, 30, 21, 22, 15]),
            HOUSEHOLDS,
        ),
        (
            "size,Private households,Residents,share" + rows(SIZES, HOMES, RESIDENTS, [0.29, 0.35, 0.16, 0.13, 0.07]),
            HOUSEHOLDS,
        ),
        ("size,Number of households,Persons" + rows(SIZES, HOMES, RESIDENTS), HOUSEHOLDS),
        (
            "size,Employees,Number of businesses"
            + rows(["1-9", "10-49", "50-249", "250+"], [2100, 4400, 6500, 5200], FIRMS),
            WORKPLACES,
        ),
        ("STATE,AGE,POPEST2023_CIV" + rows(53, [999, *YEARS], [sum(BOTH), *BOTH]), SINGLE_YEARS),
        ("age,TOT_POP,TOT_MALE,TOT_FEMALE" + rows(BANDS, PEOPLE, MEN, WOMEN), AGES),
        ("age,Male,Female,Percent" + rows(BANDS, MEN, WOMEN, [f"{count / 10.2:.8f}" for count in PEOPLE]), AGES),
        ("Age,Sexe,Nombre" + rows(BANDS, "Hommes", MEN) + rows(BANDS, "Femmes", WOMEN), AGES),
        (
            "age,population,employed,employment rate (%)"
            + rows(["15-24", "25-54", "55-64"], [200, 500, 100], [70, 410, 60], [35, 82, 60]),
            WORKING,
        ),
        (
            "age,unemployment rate,employment rate"
            + rows(["15-24", "25-54", "55-64"], [0.1, 0.05, 0.04], [0.35, 0.82, 0.6]),
            WORKING,
        ),
    ],
)
def test_the_right_reading_is_taken_or_offered(text, expected):
    (flag, check), faults = expected, []
    found = readings(f"{flag} {save('table.csv', text)}")
    for inputs in found.values():
        try:
            check(inputs)
        except AssertionError as fault:
            faults.append(fault)
    assert len(faults) < len(found), faults


@pytest.mark.parametrize(
    ("flag", "text"),
    [
        ("--households", "size,Residents" + rows(SIZES, RESIDENTS)),
        ("--workplaces", "size,Employees / 1-9,200 / 10-49,400"),
        ("--employment", "age,unemployment rate / 15-24,0.1 / 25-64,0.04"),
    ],
)
def test_a_column_that_says_it_counts_something_else_is_questioned(flag, text):
    assert text.partition(",")[2].split()[0] in refused(f"{flag} {save('table.csv', text)}")


@pytest.fixture
def two_places():
    """Two tables, each with rows for two places in two years."""
    for name, header, labels, wanted in ("ages", "age", BANDS, PEOPLE), ("homes", "size", SIZES, HOMES):
        text = f"place,year,{header},urban,rural" + rows("Peru", 2024, labels, wanted, 10)
        for place, year in ("Peru", 2020), ("Chad", 2020), ("Chad", 2024):
            text += rows(place, year, labels, wanted[::-1], 10)
        save(f"{name}.csv", text)
    return "--ages ages.csv --households homes.csv"


@pytest.mark.parametrize(
    "flags",
    [
        "--table-columns count=urban --table-where 'place = Peru and year = 2024'",
        "--table-columns count=4 --table-where 'place = Peru' --table-where 'year > 2020'",
        "--table-columns 'ages: age=age,count=urban' --table-columns households:size=3 "
        "--table-columns households:count=4 --table-where 'year = 2024' --table-where 'ages: place = Peru' "
        "--table-where 'households: place != Chad'",
    ],
)
def test_a_flag_is_for_every_table_unless_it_names_one(two_places, flags):
    inputs = read(f"{two_places} {flags}")
    AGES[1](inputs)
    HOUSEHOLDS[1](inputs)


def test_each_table_takes_its_own_rows_and_columns(two_places):
    columns = "--table-columns 'ages: count=urban+rural' --table-columns 'households: count=urban'"
    where = "--table-where 'year = 2024' --table-where 'ages: place = Peru' --table-where 'households: place = Chad'"
    inputs = read(f"{two_places} {columns} {where}")
    ages(LIMITS, [180, 320, 360, 200])[1](inputs)
    homes([70, 130, 160, 350, 290])[1](inputs)


@pytest.mark.parametrize(
    "options",
    [
        {"table_columns": {"count": "urban"}, "table_where": ["place = Peru", "year = 2024"]},
        {"table_columns": {"count": 4}, "table_where": "place = Peru and year = 2024"},
        {"table_columns": ["ages: count=urban", "households: count=4"], "table_where": ("place = Peru", "year = 2024")},
        {"table_columns": "count=urban", "table_where": {"place": "Peru", "year": 2024}},
    ],
)
@pytest.mark.parametrize("source", [str, pd.read_csv])
def test_the_flags_in_python(two_places, options, source):
    inputs, _ = read_inputs(
        PopulationOptions.checked({"ages": source("ages.csv"), "households": source("homes.csv")} | options)
    )
    AGES[1](inputs)
    HOUSEHOLDS[1](inputs)


def test_each_table_takes_its_own_sheet():
    sheets = {"People": [["age", "n"], *zip(BANDS, PEOPLE, strict=True)], "Table 2 (homes)": [SIZES, HOMES]}
    workbook("census.xlsx", sheets)
    tables = "--ages census.xlsx --households census.xlsx"
    inputs = read(f"{tables} --table-sheet 'ages: People' --table-sheet 'households: Table 2 (homes)'")
    AGES[1](inputs)
    HOUSEHOLDS[1](inputs)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--table-where 'households: size = 1'", "no table is given that it is for"),
        ("--table-columns 'school: count=n'", "no table is given that it is for"),
        ("--table-sheet 'workplaces: Peru'", "no table is given that it is for"),
        ("--participants columns", "no table is given that it is for"),
        ("--table-sheet Peru", "no workbook"),
        ("--table-where 'country = Peru'", "country"),
        ("--table-where 'age: year = 2024'", "age: year"),
        ("--table-where 'year = 1999'", "No row meets --table-where"),
        ("--table-columns count=people", "people"),
        ("--table-columns onset=n", "onset"),
        ("--table-columns participant=year", "would be ignored"),
    ],
)
def test_a_flag_that_no_table_could_use_is_refused(flags, words):
    assert words in refused(f"--ages {save('ages.csv', 'age,n,year' + rows(BANDS, PEOPLE, 2024))} {flags}")


@pytest.mark.parametrize(("encoding", "place"), [("cp1250", "Łódź"), ("shift_jis", "東京都"), ("koi8-r", "Москва")])
def test_the_encoding_is_that_of_every_table(encoding, place):
    for name, header, labels, counts in ("ages", "age", BANDS, PEOPLE), ("homes", "size", SIZES, HOMES):
        text = f"place,{header},n" + rows("Elsewhere", labels, 5) + rows(place, labels, counts)
        Path(f"{name}.csv").write_text(text, encoding)
    inputs = read(f"--ages ages.csv --households homes.csv --encoding {encoding} --table-where 'place = {place}'")
    AGES[1](inputs)
    HOUSEHOLDS[1](inputs)


def test_the_questions_of_several_tables_come_in_one_refusal():
    save("ages.csv", WPP + wpp(604, "Peru", 2024, PEOPLE) + wpp(404, "Kenya", 2024, OTHERS))
    save("homes.csv", "size,persons" + rows(SIZES, HOMES))
    save("jobs.csv", "age,rate / 15-24,35 / 25-54,82 / 55-64,60")
    flags = "--ages ages.csv --households homes.csv --employment jobs.csv"
    heading, *questions = refusal(f"population 1000 -o town {flags}").split("\n\n")
    assert heading == "3 things need settling." and not Path("town").exists()
    assert [question.split()[0] for question in questions] == ["--ages", "--households", "--employment"]
    inputs = read(" ".join([flags, *(offered(question)[0] for question in questions)]))
    for _, check in AGES, HOUSEHOLDS, WORKING:
        check(inputs)


@pytest.fixture
def town():
    save("ages.csv", "Age,Males,Females" + rows([*BANDS, "Total"], [*MEN, 500], [*WOMEN, 520]))
    save("homes.csv", "size,persons,households" + rows(SIZES, RESIDENTS, HOMES))
    return "population", 2040, "--ages", "ages.csv", "--households", "homes.csv", "-o", "town"


def test_a_town_first_says_how_its_tables_were_read(town):
    expected = [
        "Read --ages ages.csv (age in 'Age', count in 'Males' and 'Females'): "
        "4 bands, from 0 to 65 and over, which add up to 1,020.",
        "  Left out 1 row of totals.",
        "Read --households homes.csv (size in 'size', count in 'households'): "
        "homes of 1 to 5 people, 2.34 on average, which add up to 1,000.",
    ]
    done = cli(*town)
    summary = Path("town/summary.txt").read_text().splitlines()
    assert done.stderr.splitlines()[:3] == summary[:3] == expected
    assert summary[3].startswith("2,040 people, in ") and done.stdout.splitlines()[:-1] == summary[3:]


def test_the_numbers_in_json_are_those_of_the_files(town):
    summary = json.loads(cli(*town, "--json").stdout)
    people, contacts = (pd.read_parquet(f"town/{name}.parquet") for name in ("people", "contacts"))
    assert summary["people"] == len(people) == 2040
    assert summary["places"] == people[["household", "school", "class", "workplace"]].nunique().to_dict()
    assert {name: (layer["contacts"], layer["per_person"]) for name, layer in summary["layers"].items()} == {
        name: (count, pytest.approx(count / 1020)) for name, count in contacts.layer.value_counts().items()
    }
    assert np.histogram(people.age, [*LIMITS, 101])[0] == pytest.approx([340, 620, 700, 380], abs=1)
    sizes = people.household.value_counts().value_counts(normalize=True).sort_index().to_numpy()
    assert summary["greatest_gaps"]["homes"] == pytest.approx(np.abs(sizes - np.array(HOMES) / 1000).max())
    assert [table["columns"]["count"] for table in summary["tables"]] == [["Males", "Females"], ["households"]]
    assert summary["defaults"] == ["enrolment", "employment", "workplaces", "school", "work", "community"]


def test_the_published_tables_of_the_united_kingdom_need_no_flag(studies):
    Path("uk").symlink_to(studies / "uk")
    inputs = read("--ages uk/age_distribution.csv --households uk/household_sizes.csv")
    people = pd.read_csv("uk/age_distribution.csv").value.tolist()
    assert np.add.reduceat(inputs.ages, range(len(people))) == shares(people)
    homes(pd.read_csv("uk/household_sizes.csv").thousand_households.tolist())[1](inputs)
    listed, found = (
        pd.read_csv("uk/household_compositions.csv"),
        read("--households uk/household_compositions.csv").households,
    )
    assert found.shares == shares(listed.pop("households").tolist()) and (found.members == listed.to_numpy()).all()
    assert found.limits.tolist() == list(range(0, 90, 10))


def test_the_published_tables_of_seattle_need_no_flag(studies):
    paths = {
        "households": "seattle/household_size_distribution.csv",
        "enrolment": "seattle/enrollment_rates_by_age.csv",
        "employment": "seattle/employment_rates_by_age.csv",
        "workplaces": "seattle/workplace_size_counts_by_num_personnel.csv",
    }
    Path("seattle").symlink_to(studies / "seattle")
    inputs = read(" ".join(f"--{name} {path}" for name, path in paths.items()))
    tables = {name: pd.read_csv(path) for name, path in paths.items()}
    homes(tables["households"].share.tolist())[1](inputs)
    workplaces(*tables["workplaces"].to_dict("list").values())[1](inputs)
    for name in "enrolment", "employment":
        rates(name, dict(zip(tables[name].age, tables[name].rate, strict=True)))[1](inputs)
