"""Each layout gives the right b and c, or a message whose flags lead to them. / ends a row."""

import re

import numpy as np
import pytest

from tests.baselines.advice import reading

CLEAN = 3_060_000, 3
COUNTED = 22_060_000, 3
CLOCK = 2_240_000, 4
METER = 1_500_000, 3
ENTERED = 2_060_000, 3
TALLIED = 24_450_000, 3
OUT_OF_TEN = 19_900_000, 3
DATED = 1_963_546, 3
AS_OF = "--as-of 2023-01-01"


@pytest.fixture
def read(tmp_path):
    def read(rows, flags=""):
        return reading.read(tmp_path / "log.csv", rows.replace(" / ", "\n"), flags)

    return read


def beside(name, *cells):
    return "Hours,Status,{} / 500,F,{} / 900,F,{} / 1000,S,{}".format(name, *cells)


def clock(names):
    return f"{names} / E1,400,F / E1,900,F / E1,1200,S / E2,700,F / E2,1200,S"


def meter(names):
    return f"{names},Status / 0,400,F / 400,900,F / 900,1200,S"


def entered(names):
    return f"{names},event / 0,500,1 / 600,900,1 / 800,1000,0"


def tallies(names):
    return f"{names} / 500,1,0 / 800,1,4 / 1000,0,20"


def out_of_ten(names):
    return f"{names} / 500,10,0 / 800,10,1 / 1000,10,1"


def dated(names="Install date,Removal date", form="{y}-{m:02}-{d:02}", running=""):
    days = [(2021, 1, 4), (2022, 3, 1), (2021, 2, 1), (2022, 11, 15), (2021, 5, 10)]
    cells = [form.format(y=y, m=m, d=d, yy=y % 100, name=MONTHS[m - 1]) for y, m, d in days]
    rows = "A,{},{},Failed / B,{},{},Failed / C,{},{},Running".format(*cells, running)
    return f"Serial,{names},Status / {rows}"


MONTHS = ["Jan", "Feb", "March", "", "May", "", "", "", "", "", "Nov"]
PLAIN = [
    (beside("Frequency", 2, 3, 20), "", (23_930_000, 6)),
    (beside("Number of bearings", 1, 1, 20), "", COUNTED),
    (beside("No. of pumps", 1, 1, 20), "", COUNTED),
    (tallies("Hours,Failures,Suspensions"), "", TALLIED),
    (tallies("Hours,Failures,Suspensions"), "--event-column Failures", TALLIED),
    (tallies("Age,Number failed,Number censored"), "", TALLIED),
    (tallies("time,n.event,n.censor"), "", TALLIED),
    ("Survivors,Failed,Hours / ,1,500 / 4,1,800 / 20,,1000", "", TALLIED),
    ("Hours,Qty,Failed,Survived / 500,1,1,0 / 800,5,1,4 / 1000,20,0,20", "", TALLIED),
    ("Hours,Qty,Survivors / 500,1,0 / 800,5,4 / 1000,20,20", "", TALLIED),
    ("Hours,Qty,Failed,Survived / 500,1,1,0 / 900,1,1,0 / 1000,20,0,1", "", COUNTED),
    ("Hours,Failures,Suspensions / 500,2,", "", (1_500_000, 3)),
    ("Hours,Quantity,Failures", "", (1_000_000, 1)),
    ("Hours,Qty,Failures / 500,10,0 / 800,10,0 / 1000,10,1", "", (19_900_000, 2)),
    ("time,failed,censored / 500,1,0 / 900,1,0 / 1000,0,1", "", CLEAN),
    (out_of_ten("Hours,Quantity,Failures"), "", OUT_OF_TEN),
    (out_of_ten("Hours,n,No. failed"), "", OUT_OF_TEN),
    (out_of_ten("Hours,count,event"), "", (19_900_000, 21)),
    ("Hours,Qty,Failed / 500,4,3 / 1000,2,0", "", (4_000_000, 4)),
    (meter("Meter at install,Hours at removal"), "", METER),
    (meter("Odometer at fitting,Odometer at removal"), "", METER),
    (meter("Hours at fitting,Hours at removal"), "", METER),
    (meter("Meter in,Meter out"), "", METER),
    (meter("Km on,Km off"), "", METER),
    ("Meter in,Meter out,Life,Status / 0,400,400,F / 400,900,500,F / 900,1200,300,S", "", METER),
    ("Fitted,Removed,Days,Status / 2021-01-01,2021-01-11,10,F", "", (1_000_100, 2)),
    (dated("Date in,Date out"), AS_OF, DATED),
    ("time,n.risk,n.event,n.censor / 500,26,1,0 / 800,25,1,4 / 1000,20,0,20", "", TALLIED),
    ("Hours,Total,Failures,Suspensions / 500,1,1,0 / 800,5,1,4 / 1000,20,0,20", "", TALLIED),
    (meter("Start reading,End reading"), "", METER),
    (meter("Fitted at (km),Removed at (km)"), "", METER),
    (
        "Asset,Meter at install,Hours at removal,Status / "
        "P1,0,400,F / P1,400,900,F / P2,900,1200,S",
        "",
        METER,
    ),
    *[(entered(f"{name},exit"), "", ENTERED) for name in ("enter", "t0", "tl", "ltrunc")],
    (entered("tstart,tstop"), "", ENTERED),
    (entered("Age at install,Age at removal"), "", ENTERED),
    (dated(), AS_OF, DATED),
    (dated("Date fitted,Date replaced", "{d:02}/{m:02}/{y}", "n/a"), AS_OF, DATED),
    (dated("Installed on,Removed on", "{m}/{d}/{y}", "in service"), AS_OF, DATED),
    (dated("In service date,Failure date", "{d}.{m}.{yy}", "31.12.9999"), AS_OF, DATED),
    (dated("Fitted,Removed", "{d}-{name}-{yy}"), "--as-of '1 Jan 2023'", DATED),
    (dated(form='"{name} {d}, {y}"'), AS_OF, DATED),
    (dated(form="{y}{m:02}{d:02}"), AS_OF, DATED),
    (dated(form="{m}/{d}/{y} 6:00 PM"), "--as-of 2023-01-01T18:00", DATED),
    (dated(form="{y}-{m:02}-{d:02}T02:00:00+02:00"), AS_OF, DATED),
    (dated(running="2023-01-01"), "", DATED),
    ("Install date,Removal date,Status / 44200,44700,F", "", (1_250_000, 2)),
    ("Fitted,Removed,Failures,Survivors / 2021-01-01,2021-01-11,2,3", "", (1_000_500, 3)),
    (
        "Kilocycles  Status  Count / 500  Failed  1 / 900  Failed  1 / 1000  Censored  4",
        "",
        (6_060_000, 3),
    ),
    ("Pump life status / time event /  500 1 /  900   1 / 1000 0", "", CLEAN),
    (
        "Run hours   Status / ---  --- / 500,0  Failed / 900  Failed / 1000  Still running",
        "",
        CLEAN,
    ),
    ('"Run hours" "event" / 500 1 / 900 1 / 1000 0', "", CLEAN),
    (
        "Kind,Hours,Status / a,500,F / B,7,? / A ,900,F / c,1000,S",
        "--where kind=A --where Kind=c",
        CLEAN,
    ),
    (
        "Unit,Hours,Status / 1,1200,S / 2,700,F / 1,400,F / 2,1200,S / 1,900,F",
        "--machine-column Unit",
        CLOCK,
    ),
    # Beside a clean log.
    (beside("Serial number", 48211, 10022, 77310), "", CLEAN),
    (beside("Seriennummer", 1001, 1002, 1003), "", CLEAN),
    (beside("Teil", "A-17", "B-3", "A-5"), "", CLEAN),
    (beside("Temperature (C)", 60, 75, 75), "", CLEAN),
    (beside("Ambient (°C)", 21.5, 18.2, 20.1), "", CLEAN),
    (beside("Part no", 48211, 10022, 77310), "", CLEAN),
    (beside("Specimen", 11, 12, 13), "", CLEAN),
    (beside("Notes", "leak at flange", "", "looks fine"), "", CLEAN),
    (beside("Drift", -2.5, 0.5, -1), "", CLEAN),
    (beside("Plant", "North", "north", "North"), "", CLEAN),
    (beside("Failure mode", "wear", "leak", ""), "", CLEAN),
    (beside("Type", "Exact", "Exact", "Right censored"), "", CLEAN),
    (beside("Logged", "2021-03-01", "2021-03-01", "2022-01-09"), "", CLEAN),
    (beside("Technician", "Ana", "Bo", "Ana"), "", CLEAN),
]


@pytest.mark.parametrize(("rows", "flags", "right"), PLAIN)
def test_plain_layouts_are_read_without_a_word(read, rows, flags, right):
    assert read(rows, flags) == reading.Reading(right, "")


KINDS = "Seal,400,F / Seal,550,F / Seal,600,S / Bearing,2500,F / Bearing,3100,F / Bearing,3000,S"
SEALS = 1_822_500, 3
SWAPPABLE = "Fitted,Removed,Status / 01/02/2021,01/03/2021,F"
# The log, the flags that a user picks from each message in turn, and the right b and c.
UNCLEAR = [
    (beside("Anzahl", 1, 1, 20), ["--count-column 'Anzahl'"], COUNTED),
    (beside("Pressure valves", 1, 1, 20), ["--count-column 'Pressure valves'"], COUNTED),
    (beside("Notes", 1, 1, 20), ["--count-column 'Notes'"], COUNTED),
    (beside("Weight", 2, 3, 20), ["--count-column 'Weight'"], (23_930_000, 6)),
    (beside("台数", 4, 4, 4), ["--count-column '台数'"], (9_240_000, 9)),
    (beside("Number", 1, 1, 20), ["--count-column 'Number'"], COUNTED),
    (beside("Number of starts", 12, 31, 40), ["--ignore-column 'Number of starts'"], CLEAN),
    (beside("Frequency", 50, 60, 55), ["--ignore-column 'Frequency'"], CLEAN),
    (beside("Site", "A", "B", "A"), ["--ignore-column 'Site'"], CLEAN),
    ("Hours,Failed,Running / 500,1,7 / 900,1,8 / 1000,0,12", ["--ignore-column 'Running'"], CLEAN),
    (
        beside("Meter at install", 0, 20, 70).replace("Hours", "Time to failure"),
        ["--ignore-column 'Meter at install'"],
        CLEAN,
    ),
    (beside("T0", 20, 25, 22), ["--ignore-column 'T0'"], CLEAN),
    (beside("Vorlauf", "", 600, 800), ["--entry-column 'Vorlauf'"], ENTERED),
    (
        beside("Laufzeit", 400, 500, 300),
        ["--time-column 'Laufzeit' --ignore-column 'Hours'"],
        METER,
    ),
    (entered("Start hours,End hours"), ["--entry-column 'Start hours'"], ENTERED),
    (meter("Start hours,End hours"), ["--start-column 'Start hours'"], METER),
    (meter("tstart,tstop"), ["--start-column 'tstart'"], METER),
    (meter("Einbau,Ausbau"), ["--time-column Ausbau", "--start-column 'Einbau'"], METER),
    (
        "Hours at install,Hours at removal,Status / 0,500,F / 600,900,F / 800,1000,S",
        ["--entry-column 'Hours at install'"],
        ENTERED,
    ),
    (
        "Pump age,Survival,Status / 1500,500,1 / 1300,900,1 / 1400,1000,0",
        ["--time-column Survival"],
        CLEAN,
    ),
    (
        tallies("Hours,Failures,Removed"),
        ["--failures-column 'Failures' --survivors-column 'Removed'"],
        TALLIED,
    ),
    (tallies("Hours,event,lost"), ["--failures-column 'event' --survivors-column 'lost'"], TALLIED),
    (
        tallies("Hours,Ausfälle,Intakt"),
        ["--failures-column Ausfälle", "--failures-column 'Ausfälle' --survivors-column 'Intakt'"],
        TALLIED,
    ),
    (
        out_of_ten("Hours,Tested,Failures"),
        ["--failures-column 'Failures' --count-column 'Tested'"],
        OUT_OF_TEN,
    ),
    (out_of_ten("Hours,Qty,Failed"), ["--failures-column 'Failed'"], OUT_OF_TEN),
    (out_of_ten("Hours,Qty,Failed"), ["--event-column 'Failed'"], (19_900_000, 21)),
    ("Hours,Failures / 500,2 / 1000,3", ["--failures-column 'Failures'"], (4_500_000, 6)),
    (
        "Hours,Sample size,Failures / 500,10,0 / 800,10,2 / 1000,10,1",
        ["--failures-column 'Failures' --count-column 'Sample size'"],
        (19_900_000, 4),
    ),
    (
        "Loco,Hours,Status / Ann,400,F / Ann,900,F / Ann,1200,F / Eve,700,F / Eve,1200,F",
        ["--machine-column 'Loco'"],
        (2_240_000, 6),
    ),
    (
        "Lok,Hours,Status / L1,400,F / L1,900,F / L1,1350,F / L1,1850,F / L1,2300,F / L1,2400,S",
        ["--machine-column Lok"],
        (2_075_000, 6),
    ),
    (clock("Engine,Hours,Status"), ["--machine-column 'Engine'"], CLOCK),
    (clock("Engine,Hours,Status"), ["--ignore-column 'Engine'"], (5_340_000, 4)),
    (
        "Camion,km,Status / Nord,900,F / Sud,700,F / Nord,400,F / Nord,1200,S / Sud,1200,S",
        ["--machine-column 'Camion'"],
        CLOCK,
    ),
    ("ID,Age,event / 251,400,1 / 251,900,1 / 327,700,1", ["--machine-column 'ID'"], (1_900_000, 4)),
    ("Engine,Hours,Status / E1,400,F / E1,900,F / E1,1200,S", ["--machine-column 'Engine'"], METER),
    (
        "Pump,Commissioned,Failure date,Status / "
        "P1,2021-01-01,2021-01-11,F / P1,2021-01-01,2021-01-31,F",
        ["--machine-column 'Pump'"],
        (1_000_500, 3),
    ),
    (f"Component,Hours,Status / {KINDS}", ["--where 'Component=Seal'"], SEALS),
    (f"Remarks,Hours,Status / {KINDS}", ["--where 'Remarks=Seal'"], SEALS),
    (f"Pièce,Hours,Status / {KINDS}", ["--where 'Pièce=Seal'"], SEALS),
    (
        "Temperature,Hours,Status / " + KINDS.replace("Seal", "150").replace("Bearing", "90"),
        ["--where 'Temperature=150'"],
        SEALS,
    ),
    (dated(), [AS_OF], DATED),
    (
        dated("Einbau,Ausbau", running="2023-01-01"),
        ["--start-column 'Einbau' --time-column 'Ausbau'"],
        DATED,
    ),
    (SWAPPABLE, ["--date-order dmy"], (1e6 + 28**2, 2)),
    (SWAPPABLE, ["--date-order mdy"], (1e6 + 1, 2)),
    ("Fitted,Removed,Status / 21/02/13,21/03/13,F", ["--date-order ymd"], (1e6 + 28**2, 2)),
    (
        "Fitted,Removed,Hours to fix,Status / 2021-01-01,2021-01-11,3,F",
        ["--start-column 'Fitted' --time-column 'Removed'", "--ignore-column 'Hours to fix'"],
        (1_000_100, 2),
    ),
]


@pytest.mark.parametrize(("rows", "steps", "right"), UNCLEAR)
def test_the_flags_of_each_message_lead_to_the_right_answer(read, rows, steps, right):
    result, flags = read(rows), ""
    for step in steps:
        # Where the message has a placeholder, the user fills it in.
        name = step.split()[0]
        assert step in result.offers or any(
            f"{name} {x}" in result.message for x in ("NAME", "YYYY")
        ), result.message
        flags += f" {step}"
        result = read(rows, flags)
    assert result == reading.Reading(right, "")


@pytest.mark.parametrize("names", ["Engine,Hours,Status", "Motorwagen,km,Status"])
def test_a_plain_running_clock_is_read_as_one(read, names):
    assert read(clock(names)).posterior == CLOCK


@pytest.mark.parametrize(
    "rows",
    [
        clock("Batch,Hours,Status"),
        clock("Part no,Hours,Status"),
        clock("Engine,Life,Status"),
        "Pump,Hours,Status / E1,900,F / E1,400,F / E1,1200,S / E2,700,F / E2,1200,S",
        "Pump,Hours,Status / E1,400,F / E1,900,F / E1,1200,S / E2,700,F / E2,1200,S".replace(
            "E1", "Seal"
        ).replace("E2", "Bearing"),
    ],
)
def test_ages_that_only_resemble_a_clock_stay_ages(read, rows):
    assert read(rows).posterior == (5_340_000, 4)


@pytest.mark.parametrize(
    "rows",
    [
        "time,event,right truncation time / 500,1,500 / 900,1,900 / 700,1,700",
        "time,event,truncation / 500,1,800 / 900,1,900",
        "Count,Last Inspected,Status,Hours / 2,0,F,500 / 3,500,F,1000 / 5,1000,S,1000",
        "Lower time,Upper time,Status / 0,500,F / 500,1000,F",
        "left,right / 0,500 / 500,1000",
        "Hours,Status / <500,F / 900,F",
        "Hours,Status / 500,Interval censored / 900,F",
        beside("Type", "Left censored", "Exact", "Right censored"),
        beside("Art", "linkszensiert", "genau", "rechtszensiert"),
        beside("Kind", "left", "exact", "right"),
        beside("Sign", "<", "=", ">"),
        beside("Left censored", "yes", "no", "no"),
    ],
)
def test_inexact_ages_are_refused_and_no_flag_is_offered(read, rows):
    result = read(rows)
    assert result.posterior is None
    assert "no conjugate update" in result.message
    assert "--" not in result.message


@pytest.mark.parametrize(
    ("rows", "flags", "words"),
    [
        (beside("Zuletzt geprüft", 0, 500, 1000), "", "no conjugate update"),
        (beside("Bis", 700, 1000, ""), "", "no conjugate update"),
        (beside("Remarks", "found failed at overhaul", "", ""), "", "no conjugate update"),
        ("Hours,event,tr / 500,1,800 / 900,1,950", "", "no conjugate update"),
        ("Hours,event / 500,-1 / 900,1 / 950,0", "", "no conjugate update"),
        ("Fitted,Seen,Removed,Status / 2021-01-01,2021-02-01,2021-03-01,F", "", "conjugate"),
        (beside("Type", "L", "E", "R"), "", "no conjugate update"),
        (beside("Anzahl", 2, 3, 4), "", "--count-column"),
        (beside("Vorlauf", 0, 10, 20), "", "--entry-column"),
        ("Hours at inspection,Status / 500,F", "", "no conjugate update"),
        ("Engine hours,Status / 400,F / 900,F / 1200,S", "", "machine's clock"),
        ("Hours,Failures / 500,2 / 900,0", "--failures-column Failures", "add no parts"),
        (beside("Kind", "a", "b", "a"), "--where Status=F", "must not pick by outcome"),
        (beside("Engine", "E1", "", "E1"), "--machine-column Engine", "row 3.*missing"),
        (beside("Menge", "1 Stk", "2 Stk", "20 Stk"), "", "plain numbers"),
        (beside("Tag", "SEAL-1", "SEAL-2", "BRG-1"), "", "'SEAL', 'BRG' are kinds"),
        (
            beside("What", "seal", "bearing", ""),
            "",
            "survivors too",
        ),
        (beside("", 1, 1, 20), "", "Column 3 could change"),
        ("Hours,Failures,Survivors / 500,1,19 / 800,2,17 / 900,1,16", "", "same parts"),
        ("Hours,n,Failures / 500,20,1 / 800,17,2 / 900,11,1", "", "same parts"),
        ("Hours,Qty,Failures,Survivors / 500,9,2,3", "", "not the failures plus the survivors"),
        ("Hours,At risk,Failures / 500,26,1 / 800,25,1 / 1000,20,0", "", "no flag reads it"),
        (
            "Date,Hours,Status / 2021-03-01,450,F / 2021-01-05,400,F / 2021-09-01,1850,F / "
            "2021-10-01,2000,S",
            "",
            "machine's clock",
        ),
        (meter("Meter in,Meter out").replace("900,F", "90,F"), "", "row 3.*'90' comes before"),
        ("Fitted,Failed / 2021-01-04,2022-03-01", "", "no outcome column"),
        (beside("Comment", "x3", "", "20 units"), "", "plain numbers"),
        ("Odometer,Status / 400,F / 900,F / 1200,S", "", "machine's clock"),
        (beside("Mode", "wear", "leak", ""), "--where Mode=wear", "the survivors too"),
        (beside("Kind", "a", "b", "a"), "--where Kind=c", "no row has 'c'.*'a', 'b'"),
        (beside("Kind", "a", "b", "a"), "--where Sort=a", "COLUMN=VALUE"),
        (beside("Kind", "a", "b", "a"), AS_OF, "Leave it out"),
        (dated(), "--as-of 01/02/2023", "no clear date"),
        (dated(), "--as-of 2021-01-01", "row 4.*fitted after --as-of"),
        (dated(), "--as-of 2022-01-01", "dates after --as-of"),
        (dated().replace("2022-03-01", ""), AS_OF, "row 2.*failed, but has no date"),
        (dated().replace("2022-03-01", "2020-03-01"), AS_OF, "row 2.*comes before"),
        (dated().replace("2022-03-01", "March 2022"), AS_OF, "row 2.*not a date"),
        (dated().replace("2022-03-01", "2022-02-30"), AS_OF, "row 2.*not a date"),
        ("Fitted,Removed,Status / 13/01/2021,02/13/2021,F", "", "others' order"),
        ("Ordered,Built,Removed,Status / 2021-01-01,2021-02-01,2021-03-01,F", "", "--start-column"),
        ("Hours Status Qty / 500 F 1 / 900 F", "", "row 3 has 2 cells"),
    ],
)
def test_what_no_flag_can_mend_is_said(read, rows, flags, words):
    assert re.search(words, read(rows, flags).message)


def test_one_machines_clock_is_told_from_a_sorted_list_of_ages(read):
    def warned(times):
        return (
            "machine's clock" in read("Hours,Status" + "".join(f" / {t},F" for t in times)).message
        )

    lives = (1000 * np.random.default_rng(0).weibull(3, (50, 12))).round(1)
    assert sum(map(warned, lives.cumsum(axis=1))) >= 45
    assert sum(map(warned, np.sort(lives))) <= 2
    assert not warned(range(100, 1300, 100))


def test_a_flag_for_the_time_outranks_a_pair_of_meters(read):
    rows = "Meter in,Meter out,Fitted,Removed,Status / 0,400,2021-01-01,2021-01-11,F"
    assert read(rows, "--time-column Removed").posterior == (1_000_100, 2)


def test_a_column_is_judged_by_all_of_its_rows(read):
    rows = "Hours,Status,Teil,Anzahl" + " / 500,F,Seal,1" * 4500 + " / 900,S,Belt,7"
    assert {"--where 'Teil=Seal'", "--count-column 'Anzahl'"} <= set(read(rows).offers)
