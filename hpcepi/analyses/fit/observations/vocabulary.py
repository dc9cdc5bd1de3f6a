"""The names that case data give to their columns, without case or punctuation. Tiers of them are tried in turn."""

from hpcepi.network.readers.names import word_set

ROLES = (  # that --table-columns takes
    *("time", "date", "day", "week", "epi_week", "week_ending", "month", "year"),
    *("cases", "new_cases", "cumulative_cases", "counted", "group", "person", "onset", "status", "infected"),
)
ONSETS = (
    word_set("onset onsetdate dateonset dateofonset dtonset symptomonset symptomonsetdate dateofsymptomonset"),
    word_set("onsetday dayofonset onsettime"),
)
WEEK_ENDS = word_set("weekending weekend weekendingdate weekenddate we")
DATES = ONSETS[0], word_set("date dates dateindex weekstart weekstarting weekbeginning"), WEEK_ENDS
DAYS = ONSETS[1] | word_set("day days t time step")
EPI_WEEKS = word_set("epiweek mmwrweek epiwk epidemiologicalweek")
WEEKS = EPI_WEEKS | word_set(
    "week weeks wk isoweek weeknumber weekno weeknum yearweek woche kw meldewoche semaine semana"
)
MONTHS = word_set("month months yearmonth monat mois mes")
YEARS = word_set("year isoyear epiyear mmwryear currentmmwryear jahr meldejahr année año ano")

NEW_CASES = word_set("newcases casesnew dailycases weeklycases newconfirmed newdiagnoses")
RUNNING_TOTALS = word_set("cumulativecases casescumulative cumcases cumulative cumdiagnoses runningtotal")
CONFIRMED, UNCONFIRMED = word_set("confirm confirmed confirmedcases"), word_set("probable suspected possible")
CASES = (
    NEW_CASES,
    word_set("cases totalcases casecount ncases numberofcases"),
    CONFIRMED | {"onsets"},
    RUNNING_TOTALS,
)
COUNTS = word_set("count counts n i total incidence")  # which do not say what they count
COUNTED = word_set("counted reporting")  # columns of yes and no

# A column whose name has one of these words holds a running total; the people who are ill; or something else.
RUNNING = word_set("cumulative cumul cum running acumulados acumulado cumulés kumuliert kumulativ ytd")
PREVALENCE = word_set("active current currently prevalence prevalent bed ill sick infected infectious")
OTHER_EVENTS = word_set(
    "death deaths dead died deceased fatal fatalities todesfälle décès muertes fallecidos óbitos tests tested "
    "recovered recoveries admissions hospitalisations hospitalizations"
)
OTHER_COUNTS = word_set(
    "test negative convalescent hospital hospitalised hospitalized hosp admitted icu beds vaccinated doses population "
    "pop age rate per average avg mean smoothed id code"
).union(PREVALENCE, OTHER_EVENTS)

ILLNESS = word_set("ill sick symptomatic symptoms")  # columns of yes and no that can say who was a case
STATUSES = (
    word_set("casestatus classification caseclassification finalclassification casedefinition casedef casetype"),
    word_set("case iscase meetscasedefinition"),
    word_set("status result testresult labresult pcr pcrresult"),
)
CASE_WORDS = word_set(
    "yes y true 1 confirmed probable possible suspected suspect case positive pos detected ill sick confirmedcase "
    "probablecase suspectedcase labconfirmed laboratoryconfirmed epilinked recovered dead died deceased hospitalised "
    "hospitalized"
)
DISCARDED = word_set("discarded notacase notacasediscarded noncase notcase ruledout")
NO_CASE_WORDS = DISCARDED | word_set("no n false 0 excluded negative neg notdetected")
WELL_WORDS = word_set("well healthy")  # which may also be said of a case who has recovered
