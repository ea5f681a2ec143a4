"""Each stored JSON file as a class, and the format version that a file gets.

A field that has its default is left out of the file. Users get a file's content as a `Record`.
"""

import re
from typing import Annotated, Any, ClassVar, Literal, NotRequired, TypedDict

from msgspec import Meta, Struct, field, to_builtins

from agents._tracks import CONTROL, TRACKS, Track
from baselines._shared import plain_data

FORMAT_VERSION = 5
LONGEST_ROW = 1000  # characters in a name
# The beliefs at which a run stores its policy: so many typical lives for each number of failures.
FAILURES, LIVES = (0, 1, 5), 13
# Such a name is plain text in a path, in Markdown, in a spreadsheet and in a legend.
_NAME = r"\A[^\W_][\w.-]{0,59}\Z"

Record = dict[str, Any]
Number = Annotated[float, Meta(gt=-1e300, lt=1e300)]
Size = Annotated[float, Meta(ge=0, lt=1e300)]
Name = Annotated[str, Meta(pattern=_NAME)]
_Age = Annotated[float, Meta(gt=0, lt=1e300)] | None  # None is an infinite age
_AgeRow = Annotated[list[_Age], Meta(min_length=LIVES, max_length=LIVES)]
Ages = Annotated[list[_AgeRow], Meta(min_length=len(FAILURES), max_length=len(FAILURES))]
Method = Literal["evaluate", "simulate", "play"]
Logged = tuple[Size, float | None]  # the steps, and the value if it is finite


def is_name(name: object) -> bool:
    return isinstance(name, str) and re.match(_NAME, name) is not None


def is_row(name: object) -> bool:
    """An agent's name, perhaps with its settings in brackets, which may hold any text."""
    if not isinstance(name, str) or not name.isprintable() or len(name) > LONGEST_ROW:
        return False
    agent, bracket, settings = name.partition("[")
    return is_name(agent) and (not bracket or settings.endswith("]"))


class Point(TypedDict):
    steps: Size
    regret: Number
    error: NotRequired[Size | None]  # from release 0.4
    method: NotRequired[Method]  # from release 0.5


class Heuristic(Struct, omit_defaults=True):
    name: Name
    risk: Number
    regret: Number
    error: Size
    method: Literal["evaluate", "simulate", "play", "solve", "bound"]
    regrets: list[Number] = field(default_factory=list)


class Stored(Struct, omit_defaults=True):
    kind: ClassVar[str]

    def record(self) -> Record:
        """Plain JSON data, in which an infinite age is None."""
        version = format_version(self)
        head = {"format": f"age-env {self.kind}", "format_version": version}
        if version > 1 and isinstance(self, Run | Baselines):
            head["track"] = self.track
        return plain_data(head | to_builtins(self, enc_hook=plain_data))


class Manifest(Stored):
    """benchmark.json"""

    kind = "benchmark"
    protocol: int
    quick: bool


class Baselines(Stored, kw_only=True):
    """baselines.json: the heuristics' scores on one scenario, and the optimal ages."""

    kind = "baselines"
    track: str = CONTROL.name
    scenario: str
    problem: Record | None
    scores: list[Heuristic]
    ages: Ages | None
    versions: dict[str, str]


class Run(Stored, kw_only=True):
    """One finished run on one scenario. The manual's page on the benchmark explains the fields."""

    kind = "run"
    track: str = CONTROL.name
    scenario: str
    agent: str
    seed: int
    steps: Size
    risk: Number
    regret: Number
    error: Size
    method: Method
    curve: list[Point]
    ages: Ages | None
    problem: Record | None
    versions: dict[str, str]
    departures: list[Name] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    declared: bool = False
    measuring: bool = False
    regrets: list[Number] = field(default_factory=list)
    metrics: dict[str, list[Logged]] = field(default_factory=dict)
    settings: Record
    details: Record | None = None  # of a user's settings, from release 0.5
    no_source: bool = False
    cpu_seconds: Size | None = None
    files: dict[str, str] = field(default_factory=dict)
    read_before: list[str] = field(default_factory=list)
    imported: dict[str, str] = field(default_factory=dict)  # release 0.3's form of `files`

    def __post_init__(self) -> None:
        if not is_row(self.agent):
            raise ValueError("`agent` is no name of a row")
        hashes = self.settings.get("modules", {})
        if not isinstance(hashes, dict) or not all(isinstance(it, str) for it in hashes.values()):
            raise ValueError("`settings` has modules without hashes")


class AgentDescription(Stored, kw_only=True):
    """agent.json. `options` are the environment's further arguments, such as the plant's dials."""

    kind = "agent"
    track: str = CONTROL.name
    dataset: str | None = None
    options: dict[str, Number] = field(default_factory=dict)
    algo: str
    problem: Record | None
    seed: int
    steps: int
    settings: Record
    versions: dict[str, str]
    model_sha256: str


def format_version(it: Stored) -> int:
    """The least version that can hold a file, so that earlier releases read all that they can.

    A track asks for the version that added it. A release skips the fields that it does not know.
    """
    needs: dict[int, object] = {1: True}
    if isinstance(it, Run):
        needs[2] = any((it.departures, it.warnings, it.declared, it.regrets, it.files))
        needs[3] = not is_name(it.agent)
        needs[4] = it.metrics or it.measuring
    if isinstance(it, Run | Baselines):
        needs[4] = needs.get(4) or "[" in it.scenario  # from --env
        needs[5] = re.search(r"\bactions=", it.scenario)
    if isinstance(it, AgentDescription):
        needs[5] = "actions" in it.options
    if isinstance(it, Run | Baselines | AgentDescription):
        # A job's process gets its track as a value, so one that a test added is not listed there.
        needs[TRACKS.get(it.track, Track).format_version] = True
    return max(version for version in needs if needs[version])
