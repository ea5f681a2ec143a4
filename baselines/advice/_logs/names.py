"""What the name of a column says. A name that says nothing is safe: the contents then decide."""

import re
import unicodedata
from functools import lru_cache

from baselines.advice._logs.log import OUTCOME_ROLES, Hints, Row, plain


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_UNIT_SPELLINGS = {
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour",
    "days": "d day",
    "weeks": "wk wks week",
    "months": "mo month",
    "years": "y yr yrs year",
    "cycles": "cycle",
    "km": "kms kilometres kilometers",
    "miles": "mi mile",
    "revolutions": "rev revs",
}
UNITS = {word: unit for unit, words in _UNIT_SPELLINGS.items() for word in (unit, *words.split())}
_MULTIPLES = _words("k x hundred hundreds thousand thousands million millions")

# Singular units are left out: a column named "year" or "day" holds a date.
_TIME = frozenset(_UNIT_SPELLINGS) | _words(
    "time times age ages duration durations life lifetime lifetimes lifespan runtime uptime ttf "
    "hour hr hrs mileage distance odometer kilometres kilometers"
)
_NOT_A_LIFE = _words(
    "repair down lead labour labor wait waiting delivery outage response date stamp zone day "
    "per cost mean average remaining left expected design rated nominal target limit warranty "
    "interval due next inspection logged reported created updated unit units id no number "
    "operator group class manager"
)
_SURE_ENTRY = _words("entry truncation truncated")
_DOUBTFUL_ENTRY = _words("start starting initial begin install installed installation entered")
_NOT_AN_AGE = _words("date stamp id no nr number by since")

_FILLER = _words(
    "is has was did occurred flag indicator code type of or the right item part unit final 0 1 y n"
)
_FILLER |= _words("yes no true false")
_EVENT = _words("event events failed fail failure failures status outcome broken broke dead died")
_WEAK_EVENT = _words("state result observed delta category condition")
_CENSORED = _words("censored suspended suspension suspensions survived survivor survivors")
# The role, its rank, words of which a name needs one, and the others that it may have.
_OUTCOMES = [
    # Packages disagree on whether 1 in such a column marks a failure or a survivor.
    ("either", 2, _words("cens censor censoring"), _words("status state")),
    ("censored", 2, _CENSORED, _words("status state")),
    ("either", 2, _CENSORED, _EVENT),
    ("event", 2, _EVENT, _WEAK_EVENT),
    ("event", 1, _WEAK_EVENT, _WEAK_EVENT),
    ("censored", 1, _words("running working alive ok intact still"), frozenset()),
]

_SURE_COUNT = _words("count counts qty quantity freq n")
_HOW = _words("no num number count qty quantity")
_DOUBTFUL_COUNT = _words("frequency number num amount units items parts")
_COUNTED = _words("of in state group units items parts unit item part")
_PIECES = _SURE_COUNT | _COUNTED | _words("pcs pieces ea each no # -")

# Patterns for `says`.
_MACHINES = "machine|engine|asset|system|vehicle|truck|pump|motor|turbine|compressor"
_THINGS = f"{_MACHINES}|bearing|seal|valve|fan|belt|component|device|specimen|sample|piece"
MACHINE = rf"\b({_MACHINES})\b"
KIND = r"\b(kind|type|model|make|component|batch|lot|group|supplier|site|plant|line|grade)\b"
CAUSE = r"\b(mode|cause|reason|damage)\b"
PART = r"\b(part|item)\b"
IDENTIFIER = r"\b(id|serial|s ?n|index|tag|work order|ticket)\b"
IDENTIFIER += rf"|^({_THINGS}|part|item|unit) (no|nr|number)$"
NUMBERED = rf"^({_THINGS}|part|item|unit|row|no|nr)?$"
# These must end a name, but for a unit: "Pressure valves" may be a count.
_ENDS = r"( (at|in|of|deg\w*|celsius|fahrenheit|kelvin|name)\b.*| \w{1,3})?$"
PEOPLE = rf"\b(technician|mechanic|operator|by|cost|price){_ENDS}"
MEASURE = rf"\b(temp(erat\w+)?|pressure|humidity|vibration|voltage|speed|rpm){_ENDS}"
NOTES = r"\b(note|remark|comment)s?\b"
HOW_MANY = r"\b(count|qty|quantity|(number|no) of)\b"
COUNT = rf"^frequency$|^(number|num|no|n|count|qty|quantity) (of )?({_THINGS})s$"
TALLY = r"\b(n|no|num|number|count|qty|quantity|failures|events|deaths|suspensions|survivors)\b"
CODE = r"\b(status|state|outcome|result|code|flag|type|indicator|delta)\b|^(event|cens\w{,2})$"
LIFE = r"\b(life|ttf|tbf|duration|between|since|to fail|survival)"
METER = r"\b((odo|hour)?meter|odo|reading|counter|clock)\b"
FITTED = r"\b(install|fit(ted|ting|ment)?\b|mount|commission|in service( date)?$)"
FITTED += r"|^(date|hours|hrs|km|miles|cycles) (in|on)$"
START = FITTED + r"|\b(start|begin|initial)|\b(in|on)$"
REMOVED = r"\b(remov|replac|fail|end\b|final|stop|exit)|\b(out|off)$"
NO_READING = r"\b(age|since|date|year|cost|temp\w*)\b"
DATE = r"\bdate\b"
ENTRY, SHORT_ENTRY = r"^(enter|t ?start|l ?trunc|left trunc)$", r"^t ?[0l]$"
LOWER_END = r"^(?!.*since).*\b(last|previous|prior) (insp|check|seen|ok|good)|^(lower|left)\b"
RIGHT_TRUNCATION = r"\b(right|r|upper) ?trunc|trunc\w* right"

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


@lru_cache(4096)
def words_of(name: str) -> list[str]:
    """The words outside brackets: 'RunHours (total)' gives run and hours."""
    name = unicodedata.normalize("NFKC", name[:200])
    name = _BRACKETS.sub(" ", name).strip() or name
    pieces = re.findall(r"[^\W\d_]+|\d+", plain(name))
    if len(pieces) == 1 and pieces[0] in _TIME | _EVENT | _CENSORED:
        return pieces
    return re.findall(r"[^\W\d_]+|\d+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


@lru_cache(4096)
def says(name: str, *patterns: str) -> bool:
    words = [*words_of(name), "temperature"] if "°" in name else words_of(name)
    return bool(re.search("|".join(patterns), " ".join(words)))


def candidates(names: Row, role: str, hints: Hints) -> list[int]:
    """The columns that a flag names, or else those whose names suggest the role most strongly."""
    roles, flags = OUTCOME_ROLES if role == "outcome" else (role,), hints.columns
    if wanted := [plain(flags[role]) for role in roles if role in flags]:
        return [place for place, name in enumerate(names) if plain(name) in wanted]
    taken = {plain(name) for name in (*flags.values(), *hints.ignore_column)}
    suggested = {p: role_of(name) for p, name in enumerate(names) if plain(name) not in taken}
    ranks = {place: rank for place, (each, rank) in suggested.items() if each in roles}
    return [place for place, rank in ranks.items() if rank == max(ranks.values())]


@lru_cache(4096)
def role_of(name: str) -> tuple[str, int]:
    """The role that a name suggests, or "", and how strongly: 2, 1, or 0 for a last resort."""
    words = set(words_of(name))
    if "=" in name:
        words = set(words_of(re.split(r"\w+\s*=", name[:200])[0].rstrip("([{")))
    # "N (rpm)" and "Freq (Hz)" are measurements.
    measured = any(plain(text).rstrip(".") not in _PIECES for text in _BRACKETS.findall(name))
    role = _entry_role(words) or _outcome_role(words) or _time_role(words)
    if role := role or (None if measured else _count_role(words)):
        return role
    if says(name, TALLY) and (role := _outcome_role(words - _HOW)):
        return role[0], 0
    ended = says(name, REMOVED) and (says(name, METER) or unit_of(name))
    if ended or says(name, r"^(\w+cycles|t ?stop)$"):
        return "time", 0
    return "count" if says(name, COUNT) else "", 0


def _entry_role(words: set[str]) -> tuple[str, int] | None:
    marks = words & (_SURE_ENTRY | _DOUBTFUL_ENTRY)
    timed = words & _TIME or words - {"left", "t"} <= marks | UNITS.keys()
    if not (marks and timed) or words & _NOT_AN_AGE:
        return None
    # "Start hours" may be a reading of the machine's meter and not an age of the part.
    return "entry", 2 if words & _SURE_ENTRY or "age" in words else 1


def _outcome_role(words: set[str]) -> tuple[str, int] | None:
    core = words - _FILLER
    if "no" in words and "yes" not in words:
        return None
    if {"f", "s"} <= core <= {"f", "s"} | _EVENT | _WEAK_EVENT:
        return "event", 2
    for role, rank, needed, allowed in _OUTCOMES:
        if core & needed and core <= needed | allowed:
            return role, 1 if role == "event" and "type" in words else rank
    # A 1 under "Pump status" may well mean that it runs.
    return ("either", 1) if "status" in core and not core & _TIME else None


def _time_role(words: set[str]) -> tuple[str, int] | None:
    if words & _TIME or words == {"cycle", "count"}:
        others = words - {"unit"} if words & {"age", "life", "hours"} else words
        others = others - {"no", "number"} if "of" in words else others
        return None if others & _NOT_A_LIFE else ("time", 2)
    return ("time", 1) if words and words <= _words("t h stop exit survival") else None


def _count_role(words: set[str]) -> tuple[str, int] | None:
    marks = words & (_SURE_COUNT if words & _SURE_COUNT else {"number", "num", "no"})
    if marks and words - marks <= _COUNTED and words & (_SURE_COUNT | {"of", "in"}):
        return "count", 2
    return ("count", 1) if len(words) == 1 and words <= _DOUBTFUL_COUNT else None


def unit_of(name: str) -> str | None:
    """The unit in a name such as 'Age (h)' or 'run_hours'. None unless it is beyond doubt."""
    words = words_of(name)
    bracketed = [plain(text).removeprefix("in ").rstrip(".") for text in _BRACKETS.findall(name)]
    if any(word in _MULTIPLES or word.isdigit() for word in words):
        return None
    if any(text not in UNITS for text in bracketed):
        return None
    units = {UNITS[word] for word in bracketed or words if word in UNITS}
    return units.pop() if len(units) == 1 else None
