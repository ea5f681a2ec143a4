"""Logs as people save them give the same records as the clean file."""

import codecs
import csv
import io
import random
import zipfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from baselines.advice._logs import Hints, numbers, read_log

LOGS = Path(__file__).parent / "logs"
TIMES, FAILED = [1250.5, 980.0, 0.0, 41000.25], [True, False, False, True]
CLEAN = "time,event\n1250.5,1\n980,0\n0,0\n41000.25,1\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log.csv"

    def read(content, **hints):
        content = content.encode() if isinstance(content, str) else content
        path.write_bytes(content)
        log = read_log(path, Hints(**hints))
        assert path.read_bytes() == content
        return log

    return read


def records(log):
    return log.times.tolist(), log.failed.tolist()


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def edited(content, old, new, part="xl/worksheets/sheet1.xml"):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(result, "w") as target:
        assert old in source.read(part)
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return result.getvalue()


SAME = {
    "clean": CLEAN,
    "no final newline": CLEAN.strip(),
    "mixed line ends": "time,event\r1250.5,1\r\n980,0\n0,0\r41000.25,1",
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "byte outside windows-1252": b"\x81\n" + CLEAN.encode(),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "pipes": CLEAN.replace(",", "|"),
    "title that names roles": "Pump life,Status\n\n" + CLEAN,
    "wide title that names roles": "Life,Status,Rev,Author\n" + CLEAN,
    "title that names roles, with commas": "Time, status\n" + CLEAN.replace(",", ";"),
    "status of something": "time,Pump status\n1250.5,F\n980,S\n0,S\n41000.25,F",
    "details above": "Time,14:32\nStatus,final\nFailed: 0 sensors\n" + CLEAN,
    "units row": CLEAN.replace("event\n", "event\n[h],1/0\n"),
    "joined logs": CLEAN.replace("0,0\n4", "0,0\n\ufefftime,event\n4"),
    "padded quotes": '"time" , "event"\n"1250.5" , "1"\n980 , 0\n0,0\n41000.25,1',
    "comma in a name": "Age, hours;Status\n1250,5;F\n980;S\n0;S\n41000,25;F",
    "thousands commas": 'time,event\n"1,250.5",1\n980,0\n0,0\n"41,000.25",1',
    "thousands points": "time;event\n1.250,5;1\n980;0\n0;0\n41.000,25;1",
    "thousands spaces": "time;event\n1\xa0250,5;1\n980;0\n0;0\n41'000.25;1",
    "exponents": "time,event\n1.2505E+03,1.0\n9.8e2,0.0\n-0,0.000000e+00\n４１０００.25,１",
    "index column": ",time,event\n0,1250.5,1\n1,980,0\n2,0,0\n3,41000.25,1",
    "ragged notes": 'time,event,note\n1250.5,1\n980,0,fine,,\n0,0,\n41000.25,1,5" crack',
    "note of two lines": 'time,event,note\n1250.5,1,"leak,\nat seal"\n980,0\n0,0\n41000.25,1',
    "total damage": "time,event,damage\n1250.5,1,total\n980,0,\n0,0,\n41000.25,1,total",
    "T and F": "time,failed\n1250.5,T\n980,F\n0,F\n41000.25,T",
    "words under censored": "time,censored\n1250.5,F\n980,S\n0,running\n41000.25,Failed.",
    "legend that agrees": CLEAN.replace("event", "Status (1=failed; 0=running)"),
}


@pytest.mark.parametrize("name", SAME)
def test_forms_of_one_log(read, name):
    assert records(read(SAME[name])) == (TIMES, FAILED)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Age", None),
        (" HOURS ", "hours"),
        ("tIMe", None),
        ("Duration (days)", "days"),
        ("run_hrs", "hours"),
        ("TimeToFailure", None),
        ("Bearing life [km]", "km"),
        ("No. of cycles", "cycles"),
        ("Life (1000 h)", None),
        ("Million cycles", None),
    ],
)
def test_the_time_is_found_among_other_columns(read, name, unit):
    others = "Repair time,Install date,Year,Failure mode,N (rpm),Parts no,Number,Start time,Result"
    cells = "2,2020-01-01,2020,wear,1500,7,{},08:00,scrap"
    log = read(f"{others},{name},Failed?\n{cells.format(11)},5,yes\n{cells.format(12)},6,no")
    assert records(log) == ([5, 6], [True, False])
    assert (log.unit, log.counts, log.entry_ages) == (unit, None, None)
    assert log.unused_columns == others.split(",")


@pytest.mark.parametrize(
    ("content", "hints", "times"),
    [
        ("time,event\n1.200,1\n950,0", {}, [1.2, 950]),
        ("time;event\n1,200;1\n0,950;0", {}, [1.2, 0.95]),
        ("time\tevent\n1.200\t1\n2.5\t0", {}, [1.2, 2.5]),
        ("time;event\n1.200;1\n2.000,5;0", {}, [1200, 2000.5]),
        ('time,event\n"1,001",1\n"1,200,000",0', {}, [1001, 1_200_000]),
        ("time;event\n1,200;1\n950;0", {"decimal": "comma"}, [1.2, 950]),
        ("time;event\n1,200;1\n950;0", {"decimal": "point"}, [1200, 950]),
        ("time,event\n1.200,1\n950,0", {"decimal": "comma"}, [1200, 950]),
        ("time,event\n100,0\n200,1\n300,1", {}, [100, 200, 300]),
    ],
)
def test_numbers_that_the_log_or_a_flag_settles(read, content, hints, times):
    assert read(content, **hints).times.tolist() == times


@pytest.mark.parametrize(
    ("content", "hints"),
    [
        ("a,b\n5,1\n6,0", {"time_column": "A", "event_column": "b"}),
        ("a,b\n5,0\n6,1", {"time_column": "a", "censored_column": "b"}),
        ("age,hours,event\n5,9,1\n6,9,0", {"time_column": "age"}),
        ("age,hours,event\n5,9,1\n6,9,0", {"ignore_column": ["hours"]}),
        ("time,cens\n5,1\n6,0", {"event_column": "cens"}),
        ("time,status\n5,2\n6,1", {"failed_value": ["2"], "survived_value": ["1"]}),
        ("time,status\n5,Leak\n6,running", {"failed_value": ["leak"]}),
        ("time,failed\n5,x\n6,", {"failed_value": ["x"], "survived_value": [""]}),
    ],
)
def test_flags_say_it_outright(read, content, hints):
    assert records(read(content, **hints)) == ([5, 6], [True, False])


def test_counts_and_entry_ages(read):
    log = read("Qty;Age at entry;Age;Status\n3;;10,5;S\n1;2,5;7;F\n0;0;1;F")
    assert log.counts.tolist() == [3, 1, 0]
    assert log.entry_ages.tolist() == [0, 2.5, 0]
    assert log.times.tolist() == [10.5, 7, 1]
    assert log.notes == ["Took an empty entry age for 0 in 1 of the rows."]


def test_a_log_without_rows(read):
    assert records(read("Seals\ntime,event,count\n,,\n")) == ([], [])


def test_skipped_rows_are_reported(read):
    log = read("Seals\n\ntime,event\nh,-\n5,1\ntime,event\n6,0\n4,1")
    assert log.unit == "hours"
    assert log.notes == [
        "Skipped 1 row of text above the header in row 3.",
        "Skipped the units in row 4.",
        "Skipped repeats of the header.",
    ]


def test_cells_under_no_name_are_reported(read):
    note = ["Did not use the cells in columns that have no name."]
    assert read("time,event,,\n5,1,6,0").notes == note
    assert read(workbook(Log=[["time", "event"], [5, 1, None, 6]])).notes == note
    assert read("time,event,,\n5,1,, ").notes == []


def test_a_workbook_is_read_whole_from_the_sheet_with_the_log(read):
    rows = [["Seals"], [], [None, "Hours", "Failed"], [None, 1.234, True], [], [None, "2,5", 0]]
    content = edited(workbook(Log=rows, Notes=[["Time", "noon"]]), b'"A1:C6"', b'"A1:C4"')
    log = read(content)
    assert records(log) == ([1.234, 2.5], [True, False])
    assert log.notes[0] == "Read the sheet 'Log', and not 'Notes'."


def test_a_sheet_can_be_named(read):
    content = workbook(A=[["time", "event"], [1, 1]], B=[["time", "event"], [2, 0]])
    assert records(read(content, sheet="b")) == ([2], [False])
    with pytest.raises(ValueError, match=r"'A', 'B' each hold a log.*--sheet"):
        read(content)
    with pytest.raises(ValueError, match=r"no sheet 'C'.*'A', 'B'"):
        read(content, sheet="C")


def test_formulas_give_their_saved_results(read):
    content = workbook(Log=[["time", "event"], [5, 1], ["=2*3", 0], [7, 1], ['=""'], ["=2*4", 0]])
    with pytest.raises(ValueError, match=r"row 3.*formula '=2\*3' has no saved result"):
        read(content)
    content = edited(content, b"<f>2*3</f><v />", b"<f>2*3</f><v>6</v>")
    content = edited(content, b"<f>2*4</f><v />", b"<f>2*4</f><v>8</v>")
    content = edited(content, b'<c r="A5">', b'<c r="A5" t="str">')
    assert read(content).times.tolist() == [5, 6, 7, 8]


def test_a_stored_number_does_not_settle_a_typed_one(read):
    with pytest.raises(ValueError, match=r"row 3.*'1\.200' is ambiguous"):
        read(workbook(Log=[["time", "event"], [2.5, 1], ["1.200", 0]]))


OUTCOMES = [("1", "0"), ("yes", "no"), ("TRUE", "FALSE"), ("Y", "N")]
PARTS = st.lists(st.tuples(st.integers(0, 10**7), st.booleans()), max_size=12)


@given(parts=PARTS, seed=st.integers(0, 2**32))
def test_any_way_of_saving_gives_the_same_records(read, parts, seed):
    draw = random.Random(seed)
    for _ in range(6):
        check_one_way_of_saving(read, parts, draw)


def check_one_way_of_saving(read, parts, draw):
    def pick(*options):
        return draw.choice(options)

    def remark():
        return "".join(draw.choices('ab é€,;"\t\n', k=draw.randrange(7)))

    # The last part is the youngest, so that it cannot be the sum of the others.
    parts = sorted(parts, reverse=True)
    separator, case, pad = pick(",", ";", "\t"), pick(str.lower, str.upper), pick("", " ")
    outcome = pick("event", "failed", "status", "censored")
    answers = [pair[::-1] if outcome == "censored" else pair for pair in OUTCOMES]
    failed, survived = pick(*answers, ("F", "S"))
    mark = "." if separator == "," else pick(".", ",")
    rows = [[pick("time", "hours", "duration", "age"), outcome, "remark"]] + [
        [f"{time / 100:.2f}".replace(".", mark), failed if dead else survived, remark()]
        for time, dead in parts
    ]
    order, trailing = draw.sample(range(3), 3), pick([], [""], ["", ""])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL))
    writer.writerows(pick([], [["Pumps, café line"], []]))
    for row in rows:
        writer.writerow([pad + case(row[place]) + pad for place in order] + trailing)
        writer.writerows(pick([], [[]], [["", "", ""]]))
    content = text.getvalue().replace("\r\n", pick("\r\n", "\n", "\r"))
    log = read(content.encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    assert records(log) == ([time / 100 for time, _ in parts], [dead for _, dead in parts])


CELLS = ["1", "0", "2", "1,200", "3.5", "", " ", '"', "F", "-1", "total", "\x1b"]


def test_every_row_is_read_or_refused(read):
    draw = random.Random(0)
    for _ in range(300):
        rows = [draw.choices(CELLS, k=draw.randrange(5)) for _ in range(draw.randrange(5))]
        check_read_or_refused(read, rows, draw.choice(",;"))


def check_read_or_refused(read, rows, separator):
    lines = [separator.join(row) for row in [["time", "event", "note"], ["7", "1"], *rows]]
    try:
        outcome = read("\n".join(lines))
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert outcome.isprintable()
        assert "row " in outcome
    elif '"' not in "".join(lines):
        assert len(outcome.times) == sum(bool("".join(row).strip()) for row in rows) + 1


def test_the_fast_number_parser_agrees_with_the_full_one():
    draw = random.Random(0)
    for rows in [1, 2] * 500:
        cells = ["".join(draw.choices("0123.,| ", k=draw.randint(1, 6))) for _ in range(rows)]
        if fast := numbers._parse_plain(cells):
            assert np.array_equal(fast, numbers._parse_each(cells)), cells


def test_a_log_of_many_batches(read):
    times = np.arange(1, 5001) / 8
    text = "time;event\n" + "".join(f"{time:.3f};{int(time > 600)}\n\n" for time in times)
    assert records(read(text + "0.5;0")) == ([*times, 0.5], [*(times > 600), False])
    with pytest.raises(ValueError, match=r"row 10002, .* '7' is not understood"):
        read(text + "0.5;7")


@pytest.mark.parametrize(
    ("name", "exposure", "failures", "unit"),
    [
        ("times-of-day.tsv", 2.21875, 2, "days"),
        ("spaced-separator.csv", 2.21875, 2, "days"),
        ("remarks.tsv", 14, 2, "days"),
        ("dates-header-only.csv", 0, 0, "days"),
        ("durations.xlsx", 200_160_000, 6, "hours"),
        ("dropdown.xlsx", 200_160_000, 6, "hours"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_saved_logs(name, exposure, failures, unit):
    log = read_log(LOGS / name)
    assert (log.times**2).sum() == pytest.approx(exposure, rel=1e-12)
    assert (log.failed.sum(), log.unit, log.warnings) == (failures, unit, [])


DATED = "Install date,Removal date,Status\n2024-03-04 06:00,2024-03-04 21:00,F"


@pytest.mark.parametrize("separator", [", ", " ; ", " | ", "\t", " \t", "  "])
def test_spaces_inside_cells_do_not_cut_them(read, separator):
    assert records(read(DATED.replace(",", separator))) == ([0.625], [True])


def test_times_of_day_apart_from_their_dates_are_not_dropped_in_silence(read):
    apart = "Date in,In at,Date out,Out at,Status\n2024-03-04,06:00,2024-03-05,21:00,F"
    for content in (apart, DATED.replace(",", " ")):
        assert "If it holds times of day" in read(content).warnings[0]


@pytest.mark.parametrize(
    ("header", "hints", "unit"),
    [
        ("Installed,Removed,Failed,Cost of replacement", {}, "days"),
        ("Start date\tEnd date\tFailed\n\t\t\n", {"as_of": "2024-01-01"}, "days"),
        ("a,b,event", {"start_column": "a", "time_column": "b", "as_of": "2024-01-01"}, None),
        ("Install date,Removal date,Hours,Status", {}, "hours"),
        ("Meter at install,Meter at removal,Status", {}, None),
        ("Hours Status", {}, "hours"),
    ],
)
def test_a_header_alone_is_a_log_without_parts_in_any_layout(read, header, hints, unit):
    log = read(header, **hints)
    assert (log.rows, log.unit, log.warnings) == (0, unit, [])


def test_a_zero_is_a_result_only_once_a_spreadsheet_has_calculated_it(read):
    with pytest.raises(ValueError, match=r"row 2, column 'failed'.*no saved result. Open.*save"):
        read_log(LOGS / "uncalculated.xlsx")
    rows = [["time", "event", "qty", "kind"], [5, 1, 2, "A"], [6, 0, "=1+1", "=D2"]]
    content = edited(workbook(Log=rows), b"<v />", b"<v>0</v>")
    with pytest.raises(ValueError, match=r"row 3, column 'qty'.*no saved result"):
        read(content)
    with pytest.raises(ValueError, match=r"row 3, column 'kind'.*no saved result"):
        read(content, where=["kind=A"])
    calculated = edited(content, b' fullCalcOnLoad="1"', b"", part="xl/workbook.xml")
    assert read(calculated).counts.tolist() == [2, 0]


def test_durations_are_hours_whatever_the_column_is_called(read):
    rows = [[timedelta(days=50, minutes=30), 1], [timedelta(minutes=15), 0]]
    log = read(workbook(Log=[["Age", "event"], *rows]))
    assert (log.times.tolist(), log.unit) == ([1200.5, 0.25], "hours")
    with pytest.raises(ValueError, match="different units"):
        read(workbook(Log=[["Age (days)", "event"], *rows]))
