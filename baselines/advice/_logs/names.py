"""What the name of a column says. A name that says nothing is safe: the contents then decide."""

import re
import unicodedata
from functools import lru_cache

from baselines.advice._logs.log import plain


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
_WEAK_TIME = _words("t h stop exit survival")
_NOT_A_LIFE = _words(
    "repair down lead labour labor wait waiting delivery outage response date stamp zone day "
    "per cost mean average remaining left expected design rated nominal target limit warranty "
    "interval due next inspection logged reported created updated unit units id no number "
    "operator group class manager"
)
_SURE_ENTRY = _words("entry truncation truncated")
_DOUBTFUL_ENTRY = _words("start starting initial begin install installed installation entered")
_NOT_AN_AGE = _words("date stamp id no nr number by")

_FILLER = _words(
    "is has was did occurred flag indicator code type of or the right item part unit final 0 1 y n"
)
_EVENT = _words("event events failed fail failure failures status outcome broken broke dead died")
_WEAK_EVENT = _words("state result observed delta category condition")
_CENSORED = _words("censored suspended suspension suspensions survived survivor survivors")
_WEAK_CENSORED = _words("running working alive ok intact")
# Packages disagree on whether 1 in such a column marks a failure or a survivor.
_EITHER_WAY = _words("cens censor censoring")

_SURE_COUNT = _words("count counts qty quantity freq n")
_DOUBTFUL_COUNT = _words("frequency number num amount units items parts")
_COUNTED = _words("of in state group units items parts unit item part")
_PIECES = _SURE_COUNT | _COUNTED | _words("pcs pieces ea each no # -")

# Patterns for `says`.
_MACHINES = "machine|engine|asset|system|vehicle|truck|pump|motor|turbine|compressor"
_THINGS = f"{_MACHINES}|bearing|seal|valve|fan|belt|component|device|specimen|sample|piece"
MACHINE = rf"\b({_MACHINES})\b"
KIND = r"\b(kind|type|model|make|component|batch|lot|group|supplier|site|plant|line|grade)\b"
CAUSE = r"\b(mode|cause|reason|damage)\b"
IDENTIFIER = r"\b(id|serial|s ?n|index|tag|work order|ticket)\b"
PEOPLE = r"\b(technician|mechanic|operator|by|cost|price)\b"
BYSTANDER = PEOPLE + (
    r"|\b(temp(erat\w+)?|pressure|humidity|vibration|voltage|speed|rpm|(note|remark|comment)s?)\b"
)
_HOW = "^(no|num|number|count|qty|quantity)$"
HOW_MANY = r"\b(count|qty|quantity|(number|no) of)\b"
COUNT = rf"^frequency$|^(number|num|no|n|count|qty|quantity) (of )?({_THINGS})s$"
TALLY = r"\b(n|no|num|number|count|qty|quantity|failures|events|deaths|suspensions|survivors)\b"
CODE = r"\b(status|state|outcome|result|code|flag|type|indicator|delta)\b|^(event|cens\w{,2})$"
LIFE = r"\b(life|ttf|tbf|duration|between|since|to fail|survival)"
METER = r"\b((odo|hour)?meter|odo|reading|counter|clock)\b"
FITTED = r"\b(install|fit(ted|ting|ment)?\b|mount|commission|in service( date)?$)"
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


def says(name: str, *patterns: str) -> bool:
    return bool(re.search("|".join(patterns), " ".join(words_of(name))))


def is_tag(label: str) -> bool:
    """Whether a cell is written like the name of one thing (P-101, B), and not of a kind."""
    return (len(label) < 3 and label.isalpha()) or not label or any(map(str.isdigit, label))


@lru_cache(4096)
def role_of(name: str) -> tuple[str, int]:
    """The role that a name suggests, or "", and how strongly: 2, 1, or 0 for a last resort."""
    words = set(words_of(name))
    if "=" in name:
        words = set(words_of(re.split(r"\w+\s*=", name[:200])[0].rstrip("([{")))
    role = _entry_role(words) or _outcome_role(words) or _time_role(words)
    # "N (rpm)" and "Freq (Hz)" are measurements.
    measured = any(plain(text).rstrip(".") not in _PIECES for text in _BRACKETS.findall(name))
    if role := role or (None if measured else _count_role(words)):
        return role[0], 1 + role[1]
    if says(name, TALLY) and (role := _outcome_role({w for w in words if not says(w, _HOW)})):
        return role[0], 0
    ended = says(name, REMOVED) and (says(name, METER) or unit_of(name))
    if ended or says(name, r"^(\w+cycles|t ?stop)$"):
        return "time", 0
    return "count" if says(name, COUNT) else "", 0


def _entry_role(words: set[str]) -> tuple[str, bool] | None:
    marks = words & (_SURE_ENTRY | _DOUBTFUL_ENTRY)
    if not marks or words & (_NOT_AN_AGE | {"since"}):
        return None
    if not (words & _TIME or words - {"left", "t"} <= marks | UNITS.keys()):
        return None
    # "Start hours" may be a reading of the machine's meter and not an age of the part.
    return "entry", bool(words & _SURE_ENTRY or "age" in words)


def _outcome_role(words: set[str]) -> tuple[str, bool] | None:
    core = words - _FILLER - {"yes", "no", "true", "false"}
    if "no" in words and "yes" not in words:
        return None
    if {"f", "s"} <= core <= {"f", "s"} | _EVENT | _WEAK_EVENT:
        return "event", True
    neutral = {"status", "state"}
    if core & _EITHER_WAY and core <= _EITHER_WAY | neutral:
        return "either", True
    if core & _CENSORED and core <= _CENSORED | neutral:
        return "censored", True
    if core & _CENSORED and core <= _CENSORED | _EVENT:
        return "either", True
    if core and core <= _EVENT | _WEAK_EVENT:
        return "event", bool(core & _EVENT) and "type" not in words
    if core and core - {"still"} <= _WEAK_CENSORED:
        return "censored", False
    if "status" in core and not core & _TIME:
        return "either", False  # A 1 under "Pump status" may well mean that it runs.
    return None


def _time_role(words: set[str]) -> tuple[str, bool] | None:
    if words & _TIME or words == {"cycle", "count"}:
        others = words - {"unit"} if words & {"age", "life", "hours"} else words
        others = others - {"no", "number"} if "of" in words else others
        return None if others & _NOT_A_LIFE else ("time", True)
    return ("time", False) if words and words <= _WEAK_TIME else None


def _count_role(words: set[str]) -> tuple[str, bool] | None:
    if words & _SURE_COUNT and words <= _SURE_COUNT | _COUNTED:
        return "count", True
    numbers = words & {"number", "num", "no"}
    if numbers and words - numbers <= _COUNTED and words & {"of", "in"}:
        return "count", True
    return ("count", False) if len(words) == 1 and words <= _DOUBTFUL_COUNT else None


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
