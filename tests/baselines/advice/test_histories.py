"""One known history, in any layout and among decoys, never gives another b and c in silence."""

import datetime
import random
import re
from collections import Counter
from typing import NamedTuple

import pytest

from baselines.advice._logs import read_log
from tests.baselines.advice.reading import posterior_of, read

TODAY = datetime.date(2024, 6, 1)


class Part(NamedTuple):
    machine: str
    start: int
    age: int
    failed: bool


def history(draw):
    """Machines that were each fitted with one part after another. The last one still runs."""
    parts = []
    for machine in range(draw.randint(2, 5)):
        clock = 0
        for last in [False] * draw.randint(1, 4) + [True]:
            age = 50 * draw.randint(2, 24)
            parts.append(Part(f"M{machine}", clock, age, not last and draw.random() < 0.8))
            clock += age
    return parts


def pick(draw, names):
    return draw.choice(names.split(","))


def status(draw, parts):
    words = draw.choice([("S", "F"), (0, 1), ("running", "failed")])
    return {pick(draw, "Status,event,Failed"): [words[part.failed] for part in parts]}


def ages(draw, parts):
    return {pick(draw, "Hours,time,Age,Life"): [part.age for part in parts]} | status(draw, parts)


def counts(draw, parts):
    groups = Counter(Part("", 0, part.age, part.failed) for part in parts)
    name = pick(draw, "Qty,Frequency,Number of seals,Anzahl,Cantidad,Weight,w,Units")
    return ages(draw, list(groups)) | {name: list(groups.values())}


def tallies(draw, parts):
    times = sorted({part.age for part in parts})
    tally = Counter((part.age, part.failed) for part in parts)
    failures, survivors = ([tally[time, side] for time in times] for side in (True, False))
    columns = {"Hours": times, pick(draw, "Failures,Failed,Number failed,event"): failures}
    if draw.random() < 0.5:
        return columns | {pick(draw, "Suspensions,Censored,Survivors,Removed,Intakt"): survivors}
    totals = [sum(pair) for pair in zip(failures, survivors, strict=True)]
    # Under "event", a 1 beside a count is the outcome of them all.
    columns["Failures"] = columns.pop(list(columns)[1])
    return columns | {pick(draw, "Quantity,n,Tested,Stück"): totals}


def clock(draw, parts):
    return {
        pick(draw, "Engine,Asset,ID,Maschine,Position"): [part.machine for part in parts],
        pick(draw, "Hours,km,Odometer"): [part.start + part.age for part in parts],
    } | status(draw, parts)


def meter(draw, parts):
    return {
        pick(draw, "Meter at install,Hours at fitting,Start,Von,t0"): [p.start for p in parts],
        pick(draw, "Hours at removal,Meter out,Hours"): [p.start + p.age for p in parts],
    } | status(draw, parts)


def dates(draw, parts):
    form = pick(draw, "%Y-%m-%d,%d/%m/%Y,%m/%d/%Y,%d.%m.%y,%d-%b-%Y")
    ends = {part.machine: part.start + part.age for part in parts}

    def day(part, reading):
        return (TODAY - datetime.timedelta(ends[part.machine] - reading)).strftime(form)

    running = [part.start + part.age == ends[part.machine] for part in parts]
    removals = ["" if on else day(p, p.start + p.age) for p, on in zip(parts, running, strict=True)]
    return {
        pick(draw, "Install date,Fitted,Start,Pose"): [day(part, part.start) for part in parts],
        pick(draw, "Removal date,Replaced on,End,Dépose"): removals,
    } | status(draw, parts)


def rival(draw, parts):
    return {
        pick(draw, "Pump age,Hours"): [part.start + part.age for part in parts],
        pick(draw, "Survival,Laufzeit,Durée,x"): [part.age for part in parts],
    } | status(draw, parts)


def kinds(draw, parts):
    labels = draw.choice([("Seal", "Belt"), ("A", "B"), (6204, 6308), (0, 1)])
    name = pick(draw, "Component,Bauteil,Description,Model,Equipment")
    both = ages(draw, parts + history(draw))
    return both | {
        name: [labels[row >= len(parts)] for row in range(len(next(iter(both.values()))))]
    }


DECOYS = {
    "Serial": lambda draw, rows: draw.sample(range(10**4, 10**5), rows),
    "Kennung": lambda draw, rows: [f"X-{row}" for row in range(rows)],
    "Temperature": lambda draw, rows: [draw.randint(40, 90) for _ in range(rows)],
    "Druck": lambda draw, rows: [round(draw.uniform(1, 9), 1) for _ in range(rows)],
    "Technician": lambda draw, rows: draw.choices(["Ana", "Bo"], k=rows),
    "Schicht": lambda draw, rows: draw.choices(["früh", "spät"], k=rows),
}


def written(draw, columns):
    rows = len(next(iter(columns.values())))
    decoys = draw.sample(sorted(DECOYS), draw.choice([0, 0, 1, 2]))
    columns = columns | {name: DECOYS[name](draw, rows) for name in decoys}
    names = draw.sample(list(columns), len(columns))
    body = list(zip(*(columns[name] for name in names), strict=True))
    body = draw.choice([body, body[::-1], draw.sample(body, rows)])
    separator = draw.choice([",", ";", "\t", "   "])
    text = "\n".join(separator.join(str(cell) or "-" for cell in row) for row in [names, *body])
    return text, decoys


@pytest.mark.parametrize("layout", [ages, counts, tallies, clock, meter, dates, rival, kinds])
@pytest.mark.parametrize("seeds", [range(20), pytest.param(range(20, 60), marks=pytest.mark.slow)])
def test_the_right_posterior_or_a_message(tmp_path, layout, seeds):
    path = tmp_path / "log.csv"
    for seed in seeds:
        draw = random.Random(seed)
        parts = history(draw)
        right = posterior_of([(part.age, part.failed) for part in parts])
        text, decoys = written(draw, layout(draw, parts))
        flags = f"--as-of {TODAY}" if layout is dates else ""
        result = read(path, text, flags) if layout in (ages, dates) or not decoys else None
        if layout is dates and "is ambiguous" in result.message:
            orders = re.findall("--date-order [dmy]{3}", result.message)
            assert right in [read(path, text, f"{flags} {each}").posterior for each in orders], text
        elif layout in (ages, dates):
            assert result.posterior == right, text
        # A message about a decoy must not stand in for the one that is due.
        flags += "".join(f" --ignore-column {name}" for name in decoys)
        result = read(path, text, flags) if decoys else result
        assert result.posterior == right or result.message, text


def test_one_machines_clock_is_never_read_as_ages_without_a_word(tmp_path):
    path = tmp_path / "log.csv"
    for seed in range(60):
        draw = random.Random(seed)
        parts = [part for part in history(draw) if part.machine == "M0"][:: draw.choice([1, -1])]
        rows = "".join(f"\n{part.start + part.age},{int(part.failed)}" for part in parts)
        path.write_text(pick(draw, "Hours,time,km") + ",event" + rows)
        log = read_log(path)
        assert "--machine-column" in " ".join([*log.notes, *log.warnings]), rows
    path.write_text("Hours,event\n500,1\n900,1\n700,0")
    assert read_log(path).notes == []
