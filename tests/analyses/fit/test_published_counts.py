"""Counts of cases as they are published give the curve that was worked out by hand, or flags that lead to it."""

import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pasting import save
from published_cases import DISEASE, PROMPTLY, Curve, Refused, days, each, printed, reading, refusal_of, rows, table

import hpcepi

DAYS, NEW, SO_FAR = days(), [1, 0, 2, 3, 1, 4, 2], [1, 1, 3, 6, 7, 11, 13]
SOME, REST = [1, 0, 1, 1, 0, 3, 0], [0, 0, 1, 2, 1, 1, 2]  # which add up to the new cases
OTHER, OTHER_SO_FAR, BOTH = [2, 5, 0, 1, 3, 0, 1], [2, 7, 7, 8, 11, 11, 12], [3, 5, 2, 4, 4, 4, 3]
DEATHS, ILL, RECOVERED = [0, 0, 1, 0, 0, 2, 1], [1, 1, 3, 5, 4, 7, 6], [0, 0, 0, 1, 3, 4, 7]
FEW = [1, 4, 9, 5, 2]
IN_PYTHON = {"vary": {"beta": "uniform:low=0,high=1"}, "infectious_period": 2, "time_unit": "d", "workers": 1}
IN_PYTHON |= {"latent_period": 0, "report_delay": 0, "dry_run": True, "quiet": True}


def daily(cases=NEW, first="2026-03-18"):
    return Curve(first, 1, cases)


def weekly(first, cases=FEW):
    return Curve(first, 7, cases)


def fit(name="seen.csv", flags=""):
    return f"fit star:300 --observed {name} {DISEASE} {PROMPTLY} {flags}"


def naming(role, column):
    return f"--table-columns '{role}={column}'" if set(column) & set(" (ä") else f"--table-columns {role}={column}"


def where(column, value):
    return f"""--table-where '{column} = "{value}"'"""


def running_or_new(column, new=NEW, totals=SO_FAR):
    return {naming("cumulative_cases", column): daily(new), naming("new_cases", column): daily(totals)}


def one_or_both(one, other):
    return {
        naming("cases", one): daily(SOME),
        naming("cases", other): daily(REST),
        naming("cases", f"{one}+{other}"): daily(),
    }


def across(header, *lines):
    return " / ".join(",".join(map(str, line)) for line in (header, *lines))


KINDS = {
    "running total named cases": [
        (table("date,cases,deaths", DAYS, SO_FAR, DEATHS), running_or_new("cases")),
        (table("Datum;Fälle", days("%d.%m.%Y")[::-1], SO_FAR[::-1]), running_or_new("Fälle")),
        (table("Date\tConfirmed\tRecovered\tActive", DAYS, SO_FAR, RECOVERED, ILL), running_or_new("Confirmed")),
        (table("date,total_cases,new_deaths", DAYS, SO_FAR, DEATHS), running_or_new("total_cases")),
    ],
    "running total beside new cases": [
        (table("date,cases,new_cases", DAYS, SO_FAR, NEW), daily()),
        (table("iso_code,date,total_cases,new_cases,new_cases_smoothed", "PER", DAYS, SO_FAR, NEW, 1.857), daily()),
        (table("Date;Cases;Daily cases;Deaths", days("%d %b %Y"), SO_FAR, NEW, DEATHS), daily()),
        (table("date,cases,cumulative", DAYS, NEW, SO_FAR), daily()),
    ],
    "running total said in the header": [
        (table("Date,Cases (cumulative)", DAYS, SO_FAR), daily()),
        (table("report date;cum. cases", days("%d/%m/%Y"), SO_FAR), daily()),
        (table("areaName,date,cumCasesBySpecimenDate", "Leeds", DAYS[::-1], SO_FAR[::-1]), daily()),
        (table("date,Cumulative number of cases", DAYS[:4], SO_FAR[:4]), daily(NEW[:4])),
    ],
    "running total alone": [
        (table("Date_reported,Cumulative_cases", DAYS, SO_FAR), daily()),
        (table("week,cumulative_confirmed,cumulative_deaths", range(3, 8), [1, 5, 14, 19, 21], 0), weekly(3)),
        (table("day;running total", range(7), [0, 0, 3, 6, 7, 11, 13]), daily([0, 0, 3, 3, 1, 4, 2], 0)),
        (table("date,cumulative_cases", DAYS, [90 + total for total in SO_FAR]), Refused("began before its first row")),
    ],
    "another count beside the cases": [
        (table("date,confirmed,death_count", DAYS, NEW, DEATHS), daily()),
        (table("Date;Test count;Positive", DAYS, [40, 31, 52, 60, 18, 77, 45], NEW), daily()),
        (table("DATE_OF_INTEREST,HOSPITALIZED_COUNT,CASE_COUNT", days("%m/%d/%Y"), DEATHS, NEW), daily()),
    ],
    "another count alone": [
        (table("date,death_count", DAYS, NEW), {naming("cases", "death_count"): daily()}),
        (table("date,newDeathsByDeathDate", DAYS, NEW), {naming("cases", "newDeathsByDeathDate"): daily()}),
        (table("Date;Hospitalizations", DAYS, NEW), {naming("cases", "Hospitalizations"): daily()}),
        (table("date,fatalities", DAYS, NEW), {naming("cases", "fatalities"): daily()}),
    ],
    "parts and the whole": [
        (table("date,imported_cases,local,total_cases", DAYS, SOME, REST, NEW), daily()),
        (table("dates,local,imported", DAYS, SOME, REST), one_or_both("local", "imported")),
        (table("Date;Confirmed;Probable", DAYS, SOME, REST), one_or_both("Confirmed", "Probable")),
        (table("date,staff_cases,residents,Total", DAYS, SOME, REST, NEW), daily(), "--table-columns cases=Total"),
        (table("date,pcr_positive,probable", DAYS, SOME, REST), one_or_both("pcr_positive", "probable")),
    ],
    "people who are ill at each time": [
        (table("date,active_cases", DAYS, ILL), {naming("cases", "active_cases"): daily(ILL)}),
        (table("date,activeCases", DAYS, ILL), {naming("cases", "activeCases"): daily(ILL)}),
        (
            table("day;in_bed;convalescent", range(7), ILL, DEATHS),
            {naming("cases", "in_bed"): daily(ILL, 0), naming("cases", "convalescent"): daily(DEATHS, 0)},
        ),
        (table("date,currently ill,new cases", DAYS, ILL, NEW), daily()),
    ],
    "months": [
        (table("month,cases", range(1, 6), FEW), Curve(1, 30, FEW)),
        (table("Month;Cases", ["Nov 2025", "Dec 2025", "Jan 2026", "Feb 2026", "Mar 2026"], FEW), Curve(11, 30, FEW)),
        (table("year,month,n", [2025, 2025, 2026, 2026, 2026], [11, 12, 1, 2, 3], FEW), Curve(11, 30, FEW)),
        (table("period,cases", [f"2026-0{month}" for month in range(2, 7)], FEW), Curve(2, 30, FEW)),
        (table("date,cases", [f"2026-0{month}-01" for month in range(2, 7)], FEW), Curve(2, 30, FEW)),
    ],
    "season across New Year": [
        (table("week,cases", [50, 51, 52, 1, 2], FEW), weekly(50)),
        (table("Season;Week;Cases", "2020/21", [2, 1, 53, 52, 51], FEW[::-1]), weekly(51)),
        (table("month,cases", [10, 11, 12, 1, 2], FEW), Curve(10, 30, FEW)),
        (
            table("wk,count", [50, 51, 1, 2], [1, 4, 5, 2]),
            {"--gaps no-case": weekly(50, [1, 4, 0, 5, 2]), "--gaps unknown": weekly(50, [1, 4, None, 5, 2])},
        ),
        (
            table("week,cases", [48, 49, 1, 2], [1, 4, 5, 2]),
            {
                "--gaps no-case": weekly(48, [1, 4, 0, 0, 0, 5, 2]),
                "--gaps unknown": weekly(48, [1, 4, None, None, None, 5, 2]),
            },
        ),
    ],
    "ISO weeks": [
        (table("week,cases", [f"2026-W{week}" for week in range(10, 15)], FEW), weekly("2026-03-02")),
        (table("Meldewoche;Anzahl", [f"2026W0{week}" for week in range(1, 6)], FEW), weekly("2025-12-29")),
        (table("yearweek,cases", [202051, 202052, 202053, 202101, 202102], FEW), weekly("2020-12-14")),
        (table("year_week,cases", [f"2026-0{week}" for week in range(1, 6)], FEW), weekly("2025-12-29")),
        (table("week,cases", [f"2021-W{week}" for week in range(51, 56)], FEW), Refused("week that its year does not")),
    ],
    "names of weeks": [
        (table("epi_week,cases", range(10, 15), FEW), weekly(10)),
        (table("Week No.;Cases", [f"Week {week}" for week in range(10, 15)], FEW), weekly(10)),
        (table("ISO year,ISO week,cases", 2026, range(10, 15), FEW), weekly("2026-03-02")),
        (
            table("tydzien,przypadki", range(10, 15), FEW),
            {naming("day", "tydzien"): daily(FEW, 10), naming("week", "tydzien"): weekly(10)},
        ),
        (table("Week of onset,Cases", range(10, 15), FEW), weekly(10)),
        (
            table("Calendar week,Cases", range(10, 15), FEW),
            {naming("day", "Calendar week"): daily(FEW, 10), naming("week", "Calendar week"): weekly(10)},
        ),
    ],
    "names of counts": [
        (table("date,confirm", DAYS, NEW), daily()),
        (table("fecha;casos", days("%d/%m/%Y"), NEW), daily()),
        (table("日付,感染者数", days("%Y/%m/%d"), NEW), daily()),
        (
            table("Onset date,No. of cases", days("%d-%b-%y"), NEW),
            {"--as-counts": daily([1] * 7), naming("cases", "No. of cases"): daily()},
            "--until 2026-03-24",
        ),
    ],
    "counts with onset in a header": [
        (table("date,onset,death", DAYS, NEW, DEATHS), daily()),
        (table("date_of_onset;n", days("%d.%m.%Y"), NEW), daily()),
        (table("onset_day,cases", range(7), NEW), daily(first=0)),
        (
            table("date,onset,reporting", DAYS, NEW, [True, False, True, True, False, True, True]),
            daily([1, None, 2, 3, 1, 4, 2]),
        ),
    ],
    "a column that rivals the counts": [
        (table("date_index,count_variable,count", DAYS, "date_onset", NEW), daily()),
        (table("date,cases_avg,cases,cases_avg_per_100k", DAYS, 1.86, NEW, 0.4), daily()),
        (table("County;Date;Case definition;Cases;7-day average of cases", "Cork", DAYS, "v2", NEW, "1,9"), daily()),
    ],
    "a date and its parts": [
        (table("date,day,month,year,cases", DAYS, range(18, 25), 3, 2026, NEW), daily()),
        (
            table("Year;Month;Day;Cases", 2024, [2] * 3 + [3] * 4, [27, 28, 29, 1, 2, 3, 4], NEW),
            daily(first="2024-02-27"),
        ),
        (table("day,date,week,cases", days("%a"), DAYS, days("%V"), NEW), daily()),
        (table("year,month,day,cases", 2026, 3, range(1, 8), NEW), daily(first="2026-03-01")),
        (table("year,month,day,cases", 2026, "March", range(18, 25), NEW), daily()),
    ],
    "strata": [
        (table("date,sex,cases", DAYS, "f", SOME) + rows(DAYS, "m", REST), daily()),
        (table("age_group,date,n", "0-64", DAYS, SOME) + rows("65+", DAYS, REST) + rows("Unknown", DAYS, 0), daily()),
        (table("date,region,cases", DAYS, "North", SOME) + rows(DAYS, "All", NEW) + rows(DAYS, "East", REST), daily()),
        (
            table("date,age,cases", DAYS, "0-59", SOME) + rows(DAYS, "18+", REST),
            {where("age", "0-59"): daily(SOME), naming("group", "age"): daily()},
        ),
        (
            table("fecha,sexo,casos", DAYS, "H", SOME) + rows(DAYS, "M", REST),
            {where("sexo", "H"): daily(SOME), naming("group", "sexo"): daily()},
        ),
        (
            table("date,ward,cases", DAYS, "S", SOME) + rows(DAYS, "T", REST),
            {where("ward", "S"): daily(SOME), naming("group", "ward"): daily()},
        ),
    ],
    "change of clocks": [
        (
            table("date,cases", [f"2026-03-{day}T00:00:00+0{1 + (day > 29)}:00" for day in range(25, 32)], NEW),
            daily(first="2026-03-25"),
        ),
        (
            table("date,cases", [f"2026-03-0{day} 00:00:00-0{5 - (day > 8)}00" for day in range(5, 10)], FEW),
            daily(FEW, "2026-03-05"),
        ),
        (
            table("date,cases", [f"2026-04-0{day}T00:00+{11 - (day > 5)}:00" for day in range(2, 9)], NEW),
            daily(first="2026-04-02"),
        ),
        (
            table("date,cases", [f"2026-03-{day} 00:00:00+0{1 + (day > 29)}" for day in range(25, 32)], NEW),
            daily(first="2026-03-25"),
        ),
    ],
    "revised or suppressed counts": [
        (table("date,cases", DAYS, [1, 0, 2, -3, 1, 4, 2]), daily([1, 0, 2, None, 1, 4, 2])),
        (table("date;cases", DAYS, [6, "<5", 8, "*", 0, "1-4", 5]), daily([6, None, 8, None, 0, None, 5])),
        (table("date,cumulative_cases", DAYS, [2, 9, 20, 19, 25, 26, 30]), daily([2, 7, 11, None, 6, 1, 4])),
        (table("date,cumulative_cases", DAYS, [1, 1, 3, "", 7, 11, 13]), daily([1, 0, 2, None, None, 4, 2])),
        (table("date,cases", DAYS, [0, "<5", 8, 9, 6, 5, 7]), Refused("first counts are suppressed")),
    ],
    "EpiEstim, EpiNow2 and Covasim": [
        (table('"","dates","I"', [f'"{row}"' for row in range(1, 8)], DAYS, NEW), daily()),
        (table("date,confirm,accumulate", DAYS, NEW, "FALSE"), daily()),
        (table(",date,new_diagnoses,new_tests,new_deaths", range(7), DAYS, NEW, OTHER, DEATHS), daily()),
        (table("date,cum_diagnoses,cum_deaths", DAYS, SO_FAR, RECOVERED), daily()),
    ],
    "incidence2": [
        (
            table("date_index,count_variable,count", [DAYS[0], *DAYS[2:]], "onset", [1, *NEW[2:]]),
            {"--gaps no-case": daily(), "--gaps unknown": daily([1, None, *NEW[2:]])},
        ),
        (
            table("date_index,gender,count_variable,count", DAYS[:2], "f", "onset", [1, 2])
            + rows(DAYS[1:3], "m", "onset", [3, 4]),
            daily([1, 5, 4]),
        ),
        (
            table("date_index,count_variable,count", DAYS, "onset", NEW) + rows(DAYS, "admission", OTHER),
            {where("count_variable", "onset"): daily(), naming("group", "count_variable"): daily(BOTH)},
        ),
    ],
    "WHO": [
        (
            "Date_reported,Country_code,Country,WHO_region,New_cases,Cumulative_cases,New_deaths,Cumulative_deaths"
            + rows(DAYS, "NA", "Namibia", "AFRO", NEW, SO_FAR, DEATHS, RECOVERED)
            + rows(DAYS, "PE", "Peru", "AMRO", OTHER, OTHER_SO_FAR, 0, 0),
            {where("Country", "Namibia"): daily(), naming("group", "Country"): daily(BOTH)},
        ),
        (
            table("Date_reported,Country,Cumulative_cases", DAYS, "Côte d'Ivoire", SO_FAR)
            + rows(DAYS, '"Korea, Republic of"', OTHER_SO_FAR),
            {
                """--table-where 'Country = "Côte d'"'"'Ivoire"'""": daily(),
                naming("group", "Country"): daily(BOTH),
            },
        ),
        (
            table("Date_reported,Country,New_cases", DAYS, "Bosnia and Herzegovina", NEW) + rows(DAYS, "Peru", OTHER),
            {where("Country", "Bosnia and Herzegovina"): daily(), naming("group", "Country"): daily(BOTH)},
        ),
    ],
    "New York Times": [
        (
            table("date,state,fips,cases,deaths", DAYS, "Ohio", 39, SO_FAR, 0)
            + rows(DAYS[4:], "Utah", 49, [2, 2, 5], 0),
            {
                f"{where('state', 'Ohio')} {naming('cumulative_cases', 'cases')}": daily(),
                f"{where('state', 'Ohio')} {naming('new_cases', 'cases')}": daily(SO_FAR),
                f"{naming('group', 'state')} {naming('cumulative_cases', 'cases')}": daily([1, 0, 2, 3, 3, 4, 5]),
                f"{naming('group', 'state')} {naming('new_cases', 'cases')}": daily([1, 1, 3, 6, 9, 13, 18]),
            },
        ),
        (
            table("date,county,state,fips,cases,deaths", DAYS, "Lake", "Ohio", 39085, SO_FAR, 0)
            + rows(DAYS, "Lake", "Utah", 49001, OTHER_SO_FAR, 0),
            running_or_new("cases", OTHER, OTHER_SO_FAR),
            "--table-where 'county = Lake' --table-where 'state = Utah'",
        ),
    ],
    "Johns Hopkins": [
        (
            across(
                ["Province/State", "Country/Region", "Lat", "Long", *(f"3/{day}/26" for day in range(18, 25))],
                ["", "Peru", -9.19, -75.01, *SO_FAR],
                ["", "Chad", 15.45, 18.73, *OTHER_SO_FAR],
            ),
            {
                f"{where('Country/Region', 'Peru')} {naming('cumulative_cases', 'cases')}": daily(),
                f"{where('Country/Region', 'Peru')} {naming('new_cases', 'cases')}": daily(SO_FAR),
                f"{naming('group', 'Country/Region')} {naming('cumulative_cases', 'cases')}": daily(BOTH),
                f"{naming('group', 'Country/Region')} {naming('new_cases', 'cases')}": daily(
                    [3, 8, 10, 14, 18, 22, 25]
                ),
            },
        ),
        (
            across(
                ["Province/State", "Country/Region", "Lat", "Long", *(f"3/{day}/26" for day in range(18, 25))],
                ["Yukon", "Canada", 64.28, -135.0, *SO_FAR],
                ["Quebec", "Canada", 52.94, -73.55, *OTHER_SO_FAR],
                ["", "Peru", -9.19, -75.01, *SO_FAR],
            ),
            daily(BOTH),
            "--table-where 'Country/Region = Canada' --table-columns group=Province/State,cumulative_cases=cases",
        ),
        (across(["district", *DAYS], ["Bo", *NEW]), daily()),
    ],
    "ECDC": [
        (
            "country,population,indicator,weekly_count,year_week,rate_14_day,cumulative_count"
            + rows("Malta", 514564, "cases", FEW, days("%G-%V", date(2020, 12, 14), 7, 5), 1.5, [1, 5, 14, 19, 21])
            + rows("Malta", 514564, "deaths", 1, days("%G-%V", date(2020, 12, 14), 7, 5), 0.2, range(1, 6)),
            {
                where("indicator", "cases"): weekly("2020-12-14"),
                naming("group", "indicator"): weekly("2020-12-14", [2, 5, 10, 6, 3]),
            },
        ),
        (
            "dateRep,day,month,year,cases,deaths,countriesAndTerritories,popData2020"
            + rows(days("%d/%m/%Y")[::-1], range(24, 17, -1), 3, 2026, NEW[::-1], DEATHS, "Malta", 514564),
            daily(),
        ),
        (
            table(
                "countryname,yearweek,indicator,age,value", "Malta", ["2026-W10", "2026-W11"], "cases", "total", [2, 7]
            ),
            weekly("2026-03-02", [2, 7]),
        ),
    ],
    "CDC": [
        (table("year,week,cases", 2026, range(10, 15), FEW), weekly("2026-03-02")),
        (table("mmwr_year,mmwr_week,cases", 2026, range(10, 15), FEW), weekly("2026-03-08")),
        (table("week_ending,cases", days("%m/%d/%Y", date(2026, 3, 14), 7, 5), FEW), weekly("2026-03-08")),
        (
            table(
                "Year,Week,Week Ending Date,Cases", 2026, range(10, 15), days(first=date(2026, 3, 14), step=7)[:5], FEW
            ),
            weekly("2026-03-08"),
        ),
        (table("Current MMWR Year,MMWR WEEK,Cases", 2026, range(10, 15), FEW), weekly("2026-03-08")),
        (table("MMWR Year,Week,Cases", 2026, range(10, 15), FEW), weekly("2026-03-08")),
    ],
    "week 53": [
        (table("YEAR,WEEK,cases", [2025] * 3 + [2026] * 2, [51, 52, 53, 1, 2], FEW), weekly("2025-12-14")),
        (table("year,epi_week,cases", [2026] * 3 + [2027] * 2, [51, 52, 53, 1, 2], FEW), weekly("2026-12-14")),
        (table("epiweek,cases", [202051, 202052, 202053, 202101, 202102], FEW), weekly("2020-12-13")),
        (table("year,week,cases", [2026] * 3 + [2027] * 2, [50, 51, 52, 1, 2], FEW), weekly("2026-12-13")),
    ],
    "the flags for tables": [
        (table("Tag,Neu,Tote", range(7), NEW, DEATHS), daily(first=0), "--table-columns day=Tag,new_cases=Neu"),
        (table("a,b,c", OTHER, DAYS, NEW), daily(), "--table-columns date=2 --table-columns cases=3"),
        (table("date,local,imported,cases", DAYS, SOME, REST, OTHER), daily(), "--table-columns cases=local+imported"),
        (table("Jahr,KW,n", 2026, range(10, 15), FEW), weekly("2026-03-08"), "--table-columns year=Jahr,epi_week=KW"),
        (table("bis,n", days(step=7, count=5), FEW), weekly("2026-03-12"), "--table-columns week_ending=bis"),
        (table("date,cases", DAYS, NEW), daily(NEW[2:], "2026-03-20"), "--table-where 'date >= 2026-03-20'"),
        (table("date,cases", days("%d%m%Y"), NEW), daily(), "--table-time-format %d%m%Y"),
        (
            table("date,cases", ["01/03/2026", "02/03/2026", "03/03/2026"], [1, 4, 2]),
            {
                "--table-time-format %d/%m/%Y": daily([1, 4, 2], "2026-03-01"),
                "--table-time-format %m/%d/%Y": Curve(1, 30, [1, 4, 2]),
            },
        ),
        (table("date,cases", DAYS, NEW), Refused("--table-columns.*'Fälle'"), "--table-columns cases=Fälle"),
        (table("date,cases", DAYS, NEW), Refused("No row meets --table-where"), "--table-where 'cases > 9'"),
        (table("date,cases", DAYS, NEW), Refused("no workbook. Drop --table-sheet"), "--table-sheet Peru"),
    ],
    "tabs, with a space in a name and only numbers below": [(table("day\tnew cases", range(7), NEW), daily(first=0))],
    "a count that does not say what it counts": [
        (table("date,cases,incidence", DAYS, NEW, [40 * count for count in NEW]), daily()),
        (table("date,positive,negative,total", DAYS, NEW, OTHER, BOTH), daily(), "--table-columns cases=positive"),
        (
            table("date,n,positive", DAYS, OTHER, NEW),
            {naming("cases", "n"): daily(OTHER), naming("cases", "positive"): daily()}
            | {naming("cases", "n+positive"): daily(BOTH)},
        ),
        (table("date,indicator,value", DAYS, "deaths", NEW), {naming("cases", "value"): daily()}),
    ],
    "rolling totals": [
        (table(f"date,{name}", DAYS, NEW), {naming("new_cases", name): daily()})
        for name in ("Cases in the last 14 days", "Cases (last 7 days)", "cases_7day")
    ],
    "short running totals": [
        (table("fecha,casos_acumulados", DAYS[:3], SO_FAR[:3]), daily(NEW[:3])),
        (table("date,cases", DAYS[:4], SO_FAR[:4]), running_or_new("cases", NEW[:4], SO_FAR[:4])),
    ],
    "blanks before a running total": [
        (table("date,cumulative_cases", days(count=9), ["", "", *SO_FAR]), daily([0, 0, *NEW])),
    ],
    "weekly totals in daily rows": [
        (table("date,cases", [*days(step=7, count=4), "2026-04-16"], FEW), Refused("not evenly spaced")),
        (
            table("date,new_cases", days(count=15), [3, *[0] * 6, 8, *[0] * 6, 5]),
            {
                """--table-where 'new_cases != "0"' --table-columns week_ending=date --gaps no-case""": weekly(
                    "2026-03-12", [3, 8, 5]
                ),
                naming("new_cases", "new_cases"): daily([3, *[0] * 6, 8, *[0] * 6, 5]),
            },
        ),
    ],
    "other ways to write times": [
        (table("Semaine;Nombre de cas", [f"2026-S{week}" for week in range(10, 15)], FEW), weekly("2026-03-02")),
        (across(["District", "W49", "W50", "W51", "W52", "W1", "Total"], ["Bo", *FEW, 21]), weekly(49)),
        (table("Date,cases", [1773792000000 + 86400000 * day for day in range(7)], NEW), daily()),
        (table("date,cases", days("%d-%b"), NEW), Refused("have no year. Write it in the file")),
        (table("date,cases", [*DAYS, "NA"], [*NEW, 9]), {"""--table-where 'date != "NA"'""": daily()}),
    ],
    "what is around the counts": [
        (table("date,cases", DAYS, NEW) + " / Total,13 / Source: the ministry, / * provisional,", daily()),
        (table("date,cases", ["#date", *DAYS], ["#affected+infected", *NEW]), daily()),
        (table("date,cases", range(46099, 46106), NEW), daily()),
        (table("date,cases", [*DAYS[:6], "2027-03-24"], NEW), Refused("Line 8 has a time long after the others")),
    ],
}


@pytest.mark.parametrize(("text", "expected", "flags"), each(KINDS))
def test_each_table_is_read_or_each_answer_works(text, expected, flags):
    assert reading(fit(save("seen.csv", text), flags)) == expected


def test_the_infectious_of_a_compartmental_table_are_not_taken_for_new_cases():
    save("seen.csv", table("day,S,I,R", range(7), [300 - total for total in SO_FAR], ILL, RECOVERED))
    assert reading(fit()) != daily(ILL, 0)


@pytest.mark.parametrize(
    "stamps",
    [
        [f"2026-03-{day}T{23 - (day > 28)}:00:00Z" for day in range(24, 31)],
        [f"2026-03-{day}T09:00:00+0{1 + (day > 28)}:00" for day in range(25, 32)],
    ],
    ids=["local midnight in UTC", "each morning"],
)
def test_days_that_do_not_start_at_midnight_offer_nothing_that_fails(stamps):
    found = reading(fit(save("seen.csv", table("date,cases", stamps, NEW))))
    if not isinstance(found, str):
        for curve in found.values() if isinstance(found, dict) else [found]:
            assert isinstance(curve, Curve) and (curve.interval, curve.cases) == (1, NEW), found


def test_each_answer_says_what_it_means():
    save("seen.csv", table("date,cases", DAYS[:3] + days(count=8)[4:], SO_FAR))
    meanings = [" ".join(line.split()) for line in refusal_of(fit()).splitlines() if line.startswith("  --")]
    assert meanings == [
        "--gaps no-case there were no cases then",
        "--gaps unknown they were not counted",
        "--table-columns cumulative_cases=cases it counts all the cases so far",
        "--table-columns new_cases=cases it counts the new cases of each interval",
    ]


def test_a_workbook_with_several_sheets():
    with pd.ExcelWriter("seen.xlsx") as workbook:
        for name, cases in ("South Sudan", NEW), ("Peru", OTHER):
            pd.DataFrame({"date": pd.to_datetime(DAYS), "cases": cases}).to_excel(
                workbook, sheet_name=name, index=False
            )
    assert reading(fit("seen.xlsx")) == {"--table-sheet 'South Sudan'": daily()}
    assert reading(fit("seen.xlsx", "--table-sheet Peru")) == daily(OTHER)
    assert reading(fit("seen.xlsx", "--table-sheet Peru --table-sheet 'South Sudan'")) == Refused("only one")
    assert "Peru" in refusal_of(fit("seen.xlsx", "--table-sheet Chad"))


@pytest.mark.parametrize(
    "dates",
    [pd.to_datetime(DAYS), pd.to_datetime(DAYS).date, pd.to_datetime(DAYS).tz_localize("Asia/Tokyo")],
    ids=["stamps", "dates", "in a zone"],
)
def test_parquet(dates):
    pd.DataFrame({"date": dates, "cases": [1, None, *NEW[2:]]}).to_parquet("seen.parquet")
    assert reading(fit("seen.parquet")) == daily([1, None, *NEW[2:]])


@pytest.mark.parametrize(("encoding", "place"), [("cp1252", "Köln"), ("cp1251", "Київ"), ("shift_jis", "東京")])
def test_encodings(encoding, place):
    text = table("date,place,cases", DAYS, "Lima", OTHER) + rows(DAYS, place, NEW)
    Path("seen.csv").write_text(text.replace(" / ", "\n"), encoding)
    assert reading(fit(flags=f"--encoding {encoding} {where('place', place)}")) == daily()
    assert "13 cases" in printed(f"inspect --observed seen.csv --encoding {encoding} {where('place', place)}")[0]


GERMAN = table("Datum,Land,Art,Neu,Tote", days("%d%m%Y"), "BE", "PCR", NEW, DEATHS)
GERMAN += rows(days("%d%m%Y"), "BE", "Antigen", OTHER, 0) + rows(days("%d%m%Y"), "HH", "PCR", OTHER, 0)


@pytest.mark.parametrize(
    "columns",
    ["date=Datum,new_cases=Neu", ["date=Datum", "new_cases=Neu"], {"date": "Datum", "new_cases": 4}],
    ids=["text", "list", "dict"],
)
def test_the_flags_for_tables_in_python(columns):
    flags = {"table_columns": columns, "table_where": ["Land = BE", "Art = PCR"], "table_time_format": ["%d%m%Y"]}
    result = hpcepi.fit_outbreak("star:300", observed=save("seen.csv", GERMAN), **flags, **IN_PYTHON)
    assert result.attrs["observed_table"] == {
        "table": "--observed seen.csv",
        "columns": {"time": ["Datum"], "new cases": ["Neu"]},
        "contents": "13 cases from 2026-03-18 to 2026-03-24",
        "notes": ["Left out 14 rows by --table-where."],
    }


@pytest.mark.parametrize("make", [dict, pd.DataFrame])
def test_a_table_in_memory_takes_the_same_flags(make):
    observed = make({"date": DAYS * 2, "country": ["Peru"] * 7 + ["Chad"] * 7, "so far": SO_FAR + OTHER_SO_FAR})
    flags = {"table_where": "country = Chad", "table_columns": {"cumulative_cases": "so far"}}
    found = hpcepi.fit_outbreak("star:300", observed=observed, **flags, **IN_PYTHON).attrs["observed_table"]
    assert found["contents"] == "12 cases from 2026-03-18 to 2026-03-24"


@pytest.mark.parametrize("make", [dict, pd.Series, lambda counts: pd.Series(counts, name="cases")])
def test_counts_by_date_in_memory(make):
    observed = make(dict(zip(pd.to_datetime(DAYS), NEW, strict=True)))
    found = hpcepi.fit_outbreak("star:300", observed=observed, **IN_PYTHON).attrs["observed_table"]
    assert found["contents"] == "13 cases from 2026-03-18 to 2026-03-24"


def test_inspect_and_fit_begin_by_saying_how_the_table_was_read():
    save("seen.csv", table("Date,Cases (cumulative),Deaths", DAYS, SO_FAR, DEATHS))
    contents = "13 cases from 2026-03-18 to 2026-03-24"
    said = f"Read --observed seen.csv (time in 'Date', running totals in 'Cases (cumulative)'): {contents}."
    assert printed("inspect --observed seen.csv")[0] == said + "\n"
    network, *_, observed = printed("inspect star:300 --observed seen.csv")[0].splitlines()
    assert network.startswith("Read star:300") and observed == said

    output, notices = printed(fit(flags="--dry-run --workers 1 --json"))
    assert [line for line in notices.splitlines() if not line.startswith(" ")][1] == said
    alone, beside = (json.loads(printed(f"inspect {own} --observed seen.csv --json")[0]) for own in ("", "star:300"))
    assert alone.keys() == {"observed_table"} < beside.keys() and alone["observed_table"]["contents"] == contents
    assert alone["observed_table"] == beside["observed_table"] == json.loads(output)["observed_table"]


def test_inspect_goes_on_where_a_fit_asks(said):
    save("seen.csv", table("date,cases", DAYS, SO_FAR))
    assert "Read --observed seen.csv" in printed("inspect --observed seen.csv")[0]
    assert said == [refusal_of(fit())]


def cdc_week(sunday):
    """A week is of the year that has at least four of its days. Count back through that year's weeks."""

    def year_of(start):
        return sorted((start + timedelta(day)).year for day in range(7))[3]

    year = year_of(sunday)
    return year, sum(year_of(sunday - timedelta(weeks=back)) == year for back in range(54))


WEEKS_OF_YEARS = st.integers(1990, 2060), st.sampled_from([1, 2, 9, 30, 49, 50, 51, 52])


@given(*WEEKS_OF_YEARS, st.sampled_from(["{}-W{:02}", "{}W{:02}", "{}{:02}", "{},{}"]))
@example(2020, 51, "{}-W{:02}")
def test_iso_weeks_start_when_the_calendar_says(year, week, form):
    monday = date.fromisocalendar(year, week, 1)
    weeks = [form.format(*(monday + timedelta(weeks=later)).isocalendar()) for later in range(5)]
    save("seen.csv", table("year,week,cases" if "," in form else "week,cases", weeks, FEW))
    assert reading(fit()) == weekly(str(monday))


@given(*WEEKS_OF_YEARS, st.sampled_from(["{}{:02}", "{},{}"]))
@example(2025, 51, "{},{}")
def test_cdc_weeks_start_when_a_count_of_them_says(year, week, form):
    sunday = date.fromisocalendar(year, week, 7)
    weeks = [form.format(*cdc_week(sunday + timedelta(weeks=later))) for later in range(5)]
    save("seen.csv", table("year,mmwr_week,cases" if "," in form else "epiweek,cases", weeks, FEW))
    assert reading(fit()) == weekly(str(sunday))


@given(st.lists(st.integers(0, 12), min_size=2, max_size=9), st.integers(0, 2**32), st.booleans(), st.booleans())
def test_strata_that_are_shuffled_give_back_the_counts(later, seed, is_running, has_totals):
    cases, random = [1, *later], np.random.default_rng(seed)
    sexes = [["F", "M"], ["female", "male", "unknown"]][random.integers(2)]
    ages = [["0-17", "18-64", "65+"], ["<5", "5-14", "15+"], ["0 to 49", "50 and over"]][random.integers(3)]
    strata = [(sex, age) for sex in sexes for age in ages]
    parts = random.multinomial(cases, random.dirichlet(np.ones(len(strata)))).T
    if has_totals:
        by_sex = parts.reshape(len(sexes), len(ages), -1).sum(axis=1)
        strata, parts = [*strata, *((sex, "All ages") for sex in sexes)], np.vstack([parts, by_sex])
    lines = [
        rows([day], sex, age, count)
        for (sex, age), part in zip(strata, parts.cumsum(axis=1) if is_running else parts, strict=True)
        for day, count in zip(days(count=len(cases)), part, strict=True)
    ]
    header = f"date,sex,age_group,{'cumulative' if is_running else 'new'}_cases"
    assert reading(fit(save("seen.csv", header + "".join(random.permutation(lines))))) == daily(cases)


def test_kikwit_as_it_is(studies):
    published = pd.read_csv(path := studies / "kikwit_1995.csv")
    found = reading(f"fit star:1000 --observed {path} {DISEASE} {PROMPTLY}")
    counted = [row.onset if row.reporting or row.onset else None for row in published.itertuples()]
    assert found == daily(counted, published.date.min()) and sum(filter(None, found.cases)) == published.onset.sum()
