"""`--set`: from the words of a command to each combination's settings and its row's name."""

import ast
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from agents._records.formats import LONGEST_ROW
from agents.benchmark._run.settings import Json, recorded

MOST_COMBINATIONS = 256
_EXAMPLES = {"--set": "lr=0.001,0.003", "--env": "discount_rate=0.1,0.03"}
_PIECE = re.compile(r"""'[^']*'|"[^"]*"|.""", re.DOTALL)

Grid = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Signature:
    """The settings that an agent takes. `defaults` are as `recorded` gives them."""

    defaults: Mapping[str, Json]
    required: tuple[str, ...] = ()
    takes_any: bool = False


def parse(words: Sequence[str], flag: str = "--set") -> Grid:
    """The texts of each name's values."""
    grid: dict[str, list[str]] = {}
    for word in words:
        name, _, text = word.partition("=")
        texts = _split(text)
        if not name.isidentifier() or not all(texts):
            raise ValueError(f"{flag} cannot read {word!r:.80}. Write it as in {_EXAMPLES[flag]}.")
        if name == "steps":
            raise ValueError("steps is the budget, and not a setting. Pass it as --steps.")
        if name in grid:
            raise ValueError(f"{flag} names {name} twice. List its values once, with commas.")
        grid[name] = list(dict.fromkeys(texts))
    return grid


def require_small(grid: Grid, times: int, most: int = MOST_COMBINATIONS) -> None:
    if (size := times * math.prod(map(len, grid.values()))) > most:
        raise ValueError(
            f"the grid has {size:,} combinations, and the limit is {most}. "
            "Give fewer values, or run it in parts."
        )


def combinations(
    agent: str, signature: Signature, grid: Grid
) -> list[tuple[dict[str, object], list[str]]]:
    """The values of each, and its labels: of the settings that are swept or off their default."""
    defaults, known = signature.defaults, [*signature.required, *signature.defaults]
    if not signature.takes_any and (unknown := [name for name in grid if name not in known]):
        fix = f"Choose from {', '.join(known)}" if known else "Make it a keyword argument of train"
        raise ValueError(f"{agent} has no setting {unknown[0]}. {fix}.")
    if missing := [name for name in signature.required if name not in grid]:
        raise ValueError(f"{agent} has no default for {missing[0]}. Pass --set {missing[0]}=VALUE.")
    axes = []
    for name in sorted(grid):
        values = [_value(name, text, defaults.get(name)) for text in grid[name]]
        by_label = {f"{name}={_text(value)}": value for value in values}
        usual = name in defaults and _same(values[0], defaults[name]) and len(by_label) == 1
        axes.append([(name, value, "" if usual else label) for label, value in by_label.items()])
    return [
        ({name: value for name, value, _ in each}, [label for *_, label in each if label])
        for each in product(*axes)
    ]


def row_name(agent: str, labels: Sequence[str]) -> str:
    row = f"{agent}[{','.join(labels)}]" if labels else agent
    if len(row) > LONGEST_ROW:
        raise ValueError(
            f"the name {row:.40}... is longer than {LONGEST_ROW:,} characters. "
            "Give shorter values to --set."
        )
    return row


def _same(value: object, default: Json) -> bool:
    return json.dumps(recorded(value)) == json.dumps(default)  # as text, since True == 1


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    texts, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece in ("(", "[", "{")) - (piece in (")", "]", "}"))
        if piece == "," and depth == 0:
            texts.append("")
        else:
            texts[-1] += piece
    return [each.strip() for each in texts]


def _literal(text: str) -> object:
    if text in ("inf", "-inf"):
        return float(text)
    try:
        # Python would read 1#2 as 1 and a comment.
        return text if "#" in text and text[0] not in "'\"([{" else ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return {"true": True, "false": False}.get(text, text)


def _value(name: str, text: str, default: Json) -> object:
    """A Python literal, or else text. A number takes its default's type where that is exact."""
    value = _literal(text)
    if type(default) is bool and value not in (True, False, None):
        raise ValueError(f"{name} is a switch, and {text!r:.40} is not. Pass True or False.")
    if isinstance(default, int | float) and isinstance(value, int | float):
        is_exact = type(value) is not bool and abs(value) < 2**53 and type(default)(value) == value
        return type(default)(value) if is_exact else value
    return value


def _text(value: object) -> str:
    """What `--set` would read as this value."""
    if isinstance(value, str):
        bare = re.fullmatch(r"[\w./+:-]+", value) and _literal(value) == value
        return value if bare else repr(value)
    if isinstance(value, list | tuple):
        items = ",".join(repr(each) if isinstance(each, str) else _text(each) for each in value)
        if isinstance(value, list):
            return f"[{items}]"
        return f"({items},)" if len(value) == 1 else f"({items})"
    return f"{{{', '.join(sorted(map(repr, value)))}}}" if isinstance(value, set) else repr(value)
