"""Reads a log as the command does, and follows the flags that its messages offer."""

import argparse
import re
import shlex
from dataclasses import dataclass, fields
from functools import cache

from baselines._cli import advise
from baselines.advice._logs import Hints, read_log
from baselines.advice._records import checked_records

ASSUMED = "--shape 2 --typical-life 1000 --planned-cost 1 --failure-cost 10 --discount-rate 5e-5"
_PARSER = argparse.ArgumentParser()
advise.register(_PARSER.add_subparsers())
_FLAG = r"--[a-z-]+ (?:'[^']*'|[dmy]{3}\b)"


@dataclass
class Reading:
    """`posterior` is b and c under ASSUMED, or None if the log was refused."""

    posterior: tuple[float, int] | None
    message: str

    @property
    def offers(self):
        return re.findall(rf"{_FLAG}(?: {_FLAG})*", self.message)


def posterior_of(parts):
    """From (age, failed) or (age, failed, entry age) for each part."""
    exposure = sum(age**2 - sum(entry) ** 2 for age, _, *entry in parts)
    return 1e6 + exposure, 1 + sum(part[1] for part in parts)


@cache
def _hints(flags):
    given = _PARSER.parse_args(["advise", "log.csv", *ASSUMED.split(), *shlex.split(flags)])
    return Hints(**{f.name: getattr(given, f.name) for f in fields(Hints)})


def read(path, text, flags=""):
    path.write_text(text, encoding="utf-8")
    try:
        log = read_log(path, _hints(flags))
    except ValueError as error:
        return Reading(None, str(error))
    records = checked_records(log.times, log.failed, log.counts, log.entry_ages)
    return Reading((1e6 + records.exposure(2), 1 + records.failures), " ".join(log.warnings))
