"""Kinds of time and roster that people bring, each with its right reading.

In a file's text, ` / ` ends a line. Every file of TIMES has the contacts a-b, b-c and c-d, in that order.
"""

HOUR, DAY = 3600, 86_400
MAY_6 = 1_746_489_600  # 2025, at midnight in UTC


def log(header, *times):
    rows = (f"{pair},{time}" for pair, time in zip(("a,b", "b,c", "c,d"), times, strict=True))
    return " / ".join([f"from,to,{header}", *rows])


def may(*hours):
    return [MAY_6 + hour * HOUR for hour in hours]


def days(*numbers):
    return [MAY_6 + number * DAY for number in numbers]


# Each is (text, the seconds of its records). They are read with no flag.
TIMES = {
    "a date and its clock apart": [
        (log("date,time", "2025-05-06,08:00", "2025-05-06,11:00", "2025-05-07,09:00"), may(8, 11, 33)),
        (log("clock,day", "8:00 am,6 May 2025", "1:00 pm,6 May 2025", "12:00 am,7 May 2025"), may(8, 13, 24)),
        (log("date,hour", "20250506,8", "20250506,11", "20250507,9"), may(8, 11, 33)),
        (log("day,time", "0,23:00", "1,01:00", "2,00:00"), [23 * HOUR, 25 * HOUR, 48 * HOUR]),
    ],
    "digits alone": [
        (log("date", 20250429, 20250502, 20250505), days(-7, -4, -1)),
        (log("moved", 20250430, 20250501, 20250601), days(-6, -5, 26)),
        (log("time", 202505062300, 202505070100, 202505070200), may(23, 25, 26)),
        (log("time", 2025050623, 2025050701, 2025050702), may(23, 25, 26)),
    ],
    "a word beside a date": [
        (log("date", "Sun 11/05/2025", "Mon 12/05/2025", "Tue 13/05/2025"), days(5, 6, 7)),
        (log("date", "05/06/2025 01:00 UTC", "05/12/2025 00:00 UTC", "05/13/2025 00:00 UTC"), may(1, 144, 168)),
        (log("seen", "Tuesday 6th May 2025", "Sunday 1st June 2025", "Monday 1st Sept 2025"), days(0, 26, 118)),
    ],
    "offsets": [
        (log("time", *(f"Tue May 06 2025 0{h}:00:00 GMT+0{z}00" for h, z in ("32", "31", "52"))), may(1, 2, 3)),
        (log("time", *(f"Tue May 06 2025 0{h}:00:00 GMT-0400 (Eastern Daylight Time)" for h in "123")), may(5, 6, 7)),
        (log("time", "2025-05-06T09:00+09:00", "2025-05-06 01:00:00Z", "2025-05-05 23:00:00-03"), may(0, 1, 2)),
        (log("time", *(f"2025-05-06 0{h}:00 Europe/Paris" for h in "345")), may(1, 2, 3)),
    ],
    "a clock alone": [
        (log("time", "09:00:00", "10:00:00", "13:00:00"), [9 * HOUR, 10 * HOUR, 13 * HOUR]),
        (log("time", "9:00 am", "12:00 pm", "1:00 pm"), [9 * HOUR, 12 * HOUR, 13 * HOUR]),
        (log("seen", "0:01", "0:02", "1:00"), [60, 120, HOUR]),
    ],
    "a day of an ISO week": [
        (log("date", "2025-W19-2", "2025-W19-7", "2025-W20-1"), days(0, 5, 6)),
        (log("day", "2025W192", "2025W193", "2025W202"), days(0, 1, 7)),
        (log("time", *(f"2025-W19-2T0{hour}:00" for hour in "123")), may(1, 2, 3)),
    ],
    "a short year that comes last": [(log("date", "13/05/25", "14/05/25", "01/06/25"), days(7, 8, 26))],
    "a unit in the name": [
        (log("time_min", 0, 700, 8000), [0, 42_000, 480_000]),
        (log("Time (h)", 1, 2, 30), [HOUR, 2 * HOUR, 30 * HOUR]),
        (log("timeSeconds", 1, 2, 30), [1, 2, 30]),
        (log("time_ms", *(1000 * time for time in may(1, 2, 3))), may(1, 2, 3)),
    ],
    "another column of times that cannot be meant": [
        (
            log("dob,contact_date", "1988-04-17,2025-05-06", "1951-10-23,2025-05-07", "2010-06-19,2025-05-09"),
            days(0, 1, 3),
        ),
        (log("day,t", *(f"{1 + hour // 24},{MAY_6 + hour * HOUR}" for hour in (8, 9, 30))), may(8, 9, 30)),
        (log("date,timestamp", *(f"2025-05-06,2025-05-06 0{hour}:00" for hour in "123")), may(1, 2, 3)),
    ],
}

# Each is (text, flags, what the refusal names, which advice to take, the seconds of its records).
ASKED = {
    "day or month first": [
        (log("date", "06/05/2025", "07/05/2025", "09/05/2025"), "", "day first or month first", 0, days(0, 1, 3)),
        (log("date", "Tue 05/06/2025", "Wed 05/07/2025", "Fri 05/09/2025"), "", "month first", 1, days(0, 1, 3)),
        (log("date", "5.6.2025 1:00 pm", "5.6.2025 2:00 pm", "5.6.2025 3:00 pm"), "", "first", 1, may(13, 14, 15)),
    ],
    "a short year that comes first": [
        (log("date", "25-05-06", "25-05-13", "25-06-01"), "", "year first", -1, days(0, 7, 26)),
        (log("date", "25-May-06", "25-May-07", "25-May-09"), "", "year first", -1, days(0, 1, 3)),
    ],
    "no year": [(log("date", "2-Jan", "3-Jan", "1-Feb"), "", "no year", 0, [DAY, 2 * DAY, 31 * DAY])],
    "a zone's name": [(log("time", *(f"2025-05-06 0{h}:00 CEST" for h in "123")), "", "CEST", 0, may(1, 2, 3))],
    "clocks out of order": [
        (log("time", "09:00", "08:00", "10:00"), "", "midnight", 0, [9 * HOUR, 8 * HOUR, 10 * HOUR])
    ],
    "several columns of times": [
        (
            log("onset,met", "2025-05-20,2025-05-06", "2025-05-11,2025-05-07", "2025-05-30,2025-05-09"),
            "",
            "Several",
            1,
            days(0, 1, 3),
        ),
        (
            log("date,report_date", "2025-05-06,2025-06-01", "2025-05-07,2025-06-02", "2025-05-09,2025-06-03"),
            "",
            "Several",
            0,
            days(0, 1, 3),
        ),
        (log("hour,week", "5,3", "7,1", "9,2"), "", "Several", 0, [5 * HOUR, 7 * HOUR, 9 * HOUR]),
    ],
    "no unit": [
        (log("date,time", "45783,08:00", "45783,11:00", "45784,09:00"), "", "plain numbers", 0, may(8, 11, 33)),
        (log("date,time", "45783,0.25", "45783,0.5", "45784,0.375"), "", "plain numbers", 0, may(6, 12, 33)),
        (log("t", 1, 2, 5000), "--until 9000h", "not known", 2, [HOUR, 2 * HOUR, 5000 * HOUR]),
        (log("date", 45783.25, 45783.5, 45784), "--until 9d", "not known", 0, may(6, 12, 24)),
        (log("t", *(1000 * time for time in may(1, 2, 3))), "--until 9d", "not known", 0, may(1, 2, 3)),
    ],
}

# Each is (text, what the refusal names). No flag can mend them.
REFUSED = {
    "zones on some rows": [
        (log("time", "2025-06-10T09:00:00+10:00", "2025-06-10 09:30:00", "2025-06-10T10:00:00+10:00"), "zone.*line 3"),
        (log("time", "2025-06-10 09:00", "2025-06-10 09:30 UTC", "2025-06-10 10:00"), "Line 3.*zone"),
        (log("time", "2025-06-10T09:00Z", "2025-06-10T09:30Z", "2025-06-11"), "line 4.*zone"),
    ],
    "two names of zones": [
        (log("time", "2025-10-26 02:30 CEST", "2025-10-26 02:10 CET", "2025-10-26 03:00 CET"), "CEST and CET")
    ],
    "no year, over a new one": [
        (log("date", "29-Dec", "31-Dec", "03-Jan"), "no year"),
        (log("date", "Dec 30", "Jan 2", "Jan 5"), "no year"),
        (log("date", "30/12 09:00", "31/12 10:00", "13/01 09:00"), "no year"),
    ],
    "no fixed day": [
        (log("date", "2025-05-06", "2025-06", "2025-06-08"), "Line 3 has '2025-06'"),
        (log("start,end", "2025-05-06,2025-05-07", "2025-05-06,today", "2025-05-07,2025-05-09"), "Line 3 has 'today'"),
        (log("time", "2025-05-06 09:00", "2025-05-06 10:00", "now"), "Line 4 has 'now'"),
    ],
    "two forms": [
        (log("date", "13/05/2025", "05/14/2025", "15/05/2025"), "Line 3.*same form"),
        (log("date", "2025-05-06", "7 May 2025", "2025-05-08"), "Line 3.*same form"),
    ],
}

# Each has a column that says how much two people meet, and not when.
AMOUNTS = [
    log("Hours per day", 2, 3, 1),
    log("Hours per day", "0:30", "1:00", "2:00"),
    log("Hours per day", "<1", "1-4", "4+"),
    log("minutes/day", 20, 30, 10),
    log("Time together (min)", 5, 15, 60),
]

STAYS = "patient,ward,admitted,discharged / "
GEXF = '<gexf><graph mode="dynamic"><edges>{}</edges></graph></gexf>'
AB, BC = '<edge source="a" target="b" {}>{}</edge>', '<edge source="b" target="c" {}>{}</edge>'
SPELLS_1_AND_4 = '<spells><spell start="1" end="3"/><spell start="4" end="5"/></spells>'

# Each is (text, options, each contact's number of records). Records are of the length 1, or of a day, unless given.
SPELLS = {
    "still open": [
        (STAYS + "a,E,2025-08-01,2025-08-06 / b,E,2025-08-04, / c,E,2025-08-09,2025-08-12", {}, "a-b:2 b-c:3"),
        (STAYS + "a,E,2025-08-01,NA / b,E,2025-08-04,Inf / c,E,2025-08-06,9999-12-31", {}, "a-b:2 a-c:1 b-c:1"),
        (STAYS + "a,E,2025-08-01, / b,E,2025-08-04,", {"end": "2025-08-09"}, "a-b:5"),
        ("i,j,start,end / a,b,1, / b,c,2,6", {}, "a-b:5 b-c:4"),
    ],
    "a start and a duration": [
        (
            "from,to,start,duration_sec / a,b,2025-09-15 20:00:00,5400 / b,c,2025-09-15 20:30:00,120",
            {"record_length": "1m"},
            "a-b:90 b-c:2",
        ),
        ("t,i,j,duration / 5,a,b,3 / 6,b,c,1", {}, "a-b:3 b-c:1"),
        (
            "from,to,date,duration / a,b,2025-09-15,01:30 / b,c,2025-09-16,00:10",
            {"record_length": "10m"},
            "a-b:9 b-c:1",
        ),
        ("patient,ward,admitted,los / a,E,2025-08-01,5 / b,E,2025-08-04,9", {"time_unit": "d"}, "a-b:2"),
    ],
    "a date and two clocks": [
        (
            "date,start,end,from,to / 2025-05-06,22:00,02:00,a,b / 2025-05-07,09:00,10:00,b,c",
            {"record_length": "1h"},
            "a-b:4 b-c:1",
        )
    ],
    "under way at a limit": [
        (
            STAYS + "a,O,2025-01-20,2025-02-25 / b,O,2025-02-03,2025-02-07 / c,O,2025-02-14,2025-02-18",
            {"start": "2025-02-01"},
            "a-b:4 a-c:4",
        ),
        ("i,j,start,end / a,b,1,9 / b,c,2,4", {"start": 4}, "a-b:5 c"),
        ("i,j,start,end / a,b,1,9 / b,c,6,7", {"start": 2, "end": 6}, "a-b:4 c"),
    ],
    "one person's overlapping stays": [
        (STAYS + "a,A,2025-07-01,2025-07-08 / a,A,2025-07-02,2025-07-06 / b,A,2025-07-03,2025-07-05", {}, "a-b:2"),
        (STAYS + "a,A,1,5 / a,A,4,8 / a,A,7,9 / b,A,0,20", {}, "a-b:8"),
        (STAYS + "a,A,1,5 / a,A,1,5 / b,A,2,4 / b,A,3,9 / a,A,6,7", {}, "a-b:4"),
    ],
    "dates in a condition": [
        (
            STAYS + "a,F,2025-03-13,2025-03-18 / b,F,2025-03-15,2025-03-14 / c,F,2025-03-16,",
            {"where": "discharged >= admitted"},
            "a-c:2 b",
        ),
        (
            STAYS + "a,F,13/03/2025,18/03/2025 / b,F,02/04/2025,04/04/2025 / c,F,16/03/2025,19/03/2025",
            {"where": "admitted < 2025-04-01"},
            "a-c:2 b",
        ),
        (
            STAYS + "a,F,20250313,20250318 / b,F,20250314,20250315 / c,F,20250316,20250319",
            {"where": "discharged > 2025-03-15 12:00 and ward = F"},
            "a-c:2 b",
        ),
    ],
    "dynamic GEXF": [
        (GEXF.format(AB.format("", SPELLS_1_AND_4) + BC.format('start="2" end="3"', "")), {}, "a-b:3 b-c:1"),
        (GEXF.format(AB.format('start="2025-01-01"', "") + BC.format('end="2025-01-04"', "")), {}, "a-b:3 b-c:3"),
        (
            GEXF.format(AB.format('intervals="&lt;[1, 3]; [5, 7]&gt;"', "") + BC.format("", "")),
            {"start": 2},
            "a-b:3 b-c:5",
        ),
    ],
}

# Each is (roster, the people whom `role=x` names). The network is the path 1-2-3-4.
ROSTERS = {
    "another column has more labels": [
        ("id,age,role / 1,4,x / 2,3,y / 7,2,y / 8,1,y", "1"),
        ("seat,pupil,role / 2,1,x / 1,2,y / 4,3,y / 3,4,y", "1"),
        ("age,badge,role / 2,1,x / 1,2,y / 4,3,y / 3,9,y", "1"),
    ],
    "no header, and a usual word": [
        ("1\tteacher / 2\tpupil / 3\tpupil", "1"),
        ("nurse,4 / patient,2 / patient,3", "4"),
        ("9 student / 2 visitor / 3 visitor", "9"),
    ],
    "in a fence": [("```csv / id,role / 1,y / 2,x / ```", "2"), ("``` / id;role / 3;x / ```", "3")],
    "a line break in a cell": [('id,notes,role / 1,"moved / twice",x / 2,,y', "1")],
}
