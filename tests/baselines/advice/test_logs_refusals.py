"""The reader never guesses: each message names the place, the cause and the fix."""

import gzip
import io
import zipfile

import pytest

from baselines.advice._logs import Hints, files, read_log

REFUSED = [
    ("time,hours,event\n1,2,1", r"'time', 'hours' could each be the time.*--time-column"),
    ("time,Time,event\n1,2,1", "could each be the time.*name of its own"),
    ("time,failed,censored\n1,y,n", "could each be the outcome.*--event-column"),
    ("Seals\ntime;part\n1;A", "no outcome column: row 2 has 'time', 'part'. Add a column"),
    ("Date in\tDate out\n2024-03-04 06:00\t2024-03-04 21:00", "row 1 has 'Date in', 'Date out'"),
    ("time\n1\n2", "no outcome column"),
    ("Repair hours,event\n1,1", "no time column.*--time-column"),
    ("Zeit;Befund;Grund\n500;failed;old age", "no time column: row 1 has 'Zeit'"),
    ("5,1\n6,0", "Add a header row"),
    ("time / event\n5/1", "commas, semicolons, tabs or spaces"),
    ("", "empty.*header row"),
    ("5,1\ntime,event\n6,0", "row 1 holds data but is above the header"),
    ("time,status\n5,1\n6,2", "row 3, column 'status'.*'2' is not understood.*--failed-value"),
    ("time,status\n5,replaced", "'replaced' is not understood"),
    ("time,status\n5,T\n6,F\n7,S", "row 3.*'F' is not understood"),
    ("time,Pump status\n5,1", "could mark a failure or a survivor"),
    ("time,event,entry\n5,1,2020-01-01", "is a date.*--ignore-column 'entry'"),
    ("time,cens\n5,1\n6,0", "row 2.*could mark a failure or a survivor"),
    ("time,Status (0 = failed)\n5,1\n6,0", "says '0 = failed'.*--failed-value"),
    ("Key: censored=1\ntime,status\n5,1", "says 'censored=1'"),
    ("time,event\n5,1\n6", "row 3, column 'event': the outcome is missing"),
    ('time,event\n"1,200",1', "row 2, column 'time': '1,200' is ambiguous.* 1200 or 1.2.*--dec"),
    ('time,event\n8.5,0\n"1,200",1', "row 3.*'1,200' is ambiguous"),
    ("time;event\n950;0\n1,200;1", "row 3.*'1,200' is ambiguous"),
    ("time;event\n950;0\n1.200;1", r"row 3.*'1\.200' is ambiguous"),
    ("time;event\n1,5;0\n2.5;0\n1,200;1", "row 4.*'1,200' is ambiguous"),
    ("time,event\n950,0\n1,200,1", "row 3.*'1,200' is ambiguous"),
    ("event,time,\n0,950,\n1,1,200", "row 3.*'1,200' is ambiguous"),
    ("event,time,note\n0,950,\n1,1,200,", "row 3.*'1,200' is ambiguous"),
    ("time,event,note\n1,000,1", "'000' is not understood"),
    ("time,event\n12,1,0", "row 2 has 3 cells and the header only 2"),
    ("time,event\n5,1\n\n-3,0", "row 4, column 'time': the time '-3' is negative"),
    ("time,event\n−3,0", "negative"),
    ("part,time,event\nA,,1", "row 2, column 'time': the time is missing"),
    ("part,time,event\nA7,-,-", "row 2.*'-' is not a finite number"),
    *[
        (f"time;event\n{cell};1", "row 2.*not a finite number")
        for cell in ("nan", "inf", "1e999", "1_0", "5²", "12 h", "#DIV/0!", "12 34", "1,2,3")
    ],
    ("time,event\n12:30,1", "date or a clock time"),
    ("part,time,event\nA,5,1\nB,6,0\nTotal:,11,1", "row 4 looks like a totals row"),
    ("part,time,event\nA,5,1\nPump A Total,5,1\nB,6,0", "row 3 looks like a totals row"),
    ("time,event\n5,1\n6,0\nSum,1", "row 4 looks like a totals row"),
    ("time,event,note\n5,1,\n6,0,\n11,1,subtotal\n2,0,", "row 4 looks like a totals row"),
    ("time,event,note\n5,1,\n6,0,\n7,0,\n17,1,total", "row 5 looks like a totals row"),
    ("time,event\n5,1\n6,0\n7,0\n18,1", "row 5 looks like a totals row"),
    ("time,event\n5,1\n6,1\n11,2", "row 4 looks like a totals row"),
    ("time,event\n5,F\n6,S\n11,", "row 4 looks like a totals row"),
    ('time,event,note\n5,1,"\n6,0,"\n7,1,', "row 2 opens a quote"),
    ('note,time,event\n",5,1\n",6,0\n,7,1', "row 2 opens a quote"),
    ('time,event,note\n5,1,"oops\n' + "6,0,\n" * 30_000, "row 2.*never closed"),
    ("time,event,count\n5,1,1.5", "row 2, column 'count'.*not a whole number"),
    ("time,event,count\n5,1,", "row 2, column 'count': the count is missing"),
    ("time,event,entry\n5,1,6", "row 2, column 'entry'.*above the time"),
    ("Age (h),event,Entry age (days)\n5,1,1", "different units"),
    ("Start hours,End hours,event\n5,9,1", "'Start hours' may be the entry age.*--ignore-column"),
    ("n,time,event\n1,9,1\n2,9,0\n3,9,0\n4,9,1", "'n' may be the count.*--count-column"),
    ("time,event,number\n9,1,1\n8,0,1\n7,0,5", "'number' may be the count"),
    ("time,unit,event\n5,h,1\n6,days,0", "mixes the units 'days', 'h'"),
    (b"\xd0\xcf\x11\xe0", r"old \.xls workbook"),
    (gzip.compress(b"time,event", mtime=0), "gzip"),
    (b"PK\x03\x04 cut short", "damaged"),
]


def refusal(path, **hints):
    with pytest.raises(ValueError, match=path.name) as caught:
        read_log(path, Hints(**hints))
    return caught


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=range(len(REFUSED)))
def test_unclear_logs(tmp_path, content, message):
    path = tmp_path / "log.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    assert refusal(path).match(message)


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"time_column": "age"}, "--time-column names 'age', but row 1 has 'time', 'censored'"),
        ({"time_column": "time", "count_column": "TIME"}, "both name"),
        ({"event_column": "censored"}, "could mark a failure or a survivor"),
        ({"failed_value": ["0"]}, "'1' is not understood"),
        ({"failed_value": ["0"], "survived_value": ["0"]}, "both name '0'"),
        ({"decimal": "comma"}, r"row 2.*'2\.5' does not go with --decimal comma"),
        ({"sheet": "Log"}, "has no sheets"),
    ],
)
def test_flags_that_do_not_fit_the_log(tmp_path, hints, message):
    path = tmp_path / "log.csv"
    path.write_text("time,censored\n2.5,1\n6,0")
    assert refusal(path, **hints).match(message)


def test_paths_that_are_no_files(tmp_path):
    assert refusal(tmp_path / "absent.csv").match("No such file")
    assert refusal(tmp_path).match("cannot read")


def test_a_file_past_the_limit_is_not_opened(tmp_path, monkeypatch):
    path = tmp_path / "log.csv"
    with path.open("wb") as file:
        file.truncate(files.MOST_BYTES + 1)
    monkeypatch.setattr(type(path), "open", None)
    assert refusal(path).match("too large: the limit is 500 MB")


def test_the_limit_holds_for_an_unpacked_workbook(tmp_path, monkeypatch):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2_000_000)
    path = tmp_path / "log.xlsx"
    path.write_bytes(content.getvalue())
    monkeypatch.setattr(files, "MOST_BYTES", 1_000_000)
    assert refusal(path).match("unpacks to 2 MB")
