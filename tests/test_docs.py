"""The manual's snippets and commands print what it shows, and its links lead somewhere.

It shows output in three ways: a text block right after a Python block; a text block that is the
next block in its section after `age-dp` or `age-rl` commands; and a comment that opens with a
value, after a `print` (or with "shape", after an assignment). "..." stands for what is left out.

Every page is found by itself. A page's Python blocks run in order, in one namespace. A command
whose output is not shown is only parsed.
"""

import argparse
import json
import re
import shlex
import shutil
import sys
from collections import defaultdict
from decimal import Decimal
from importlib import metadata
from pathlib import Path

import pytest

import age_env
from docs.public_api import public_modules
from tests.public import age_dp, age_rl

ROOT = Path(__file__).parents[1]
README, INDEX = ROOT / "README.md", ROOT / "docs/index.md"
NOTEBOOKS = sorted(ROOT.glob("docs/*.ipynb"))  # `make notebook` runs them
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
MANUAL = {page for page in PAGES + NOTEBOOKS if page.parent == INDEX.parent} - {INDEX}
COMMANDS = {"age-dp": age_dp, "age-rl": age_rl}
# Its commands need the files that it shows, and it has a test of its own.
EXPERIMENT = ROOT / "docs/experiment.md"
SLOW_PAGES = ("diagnosis", "extensions", "jax", "offline", "plant", "report", "scoring")
TRAINS = re.compile(r"\.learn\(|open_run\(|^age-rl (train|benchmark)", re.MULTILINE)
BLOCK = re.compile(r"^```([\w{}]*)[^\n]*\n(.*?)^```\n?(.*?)(?=^```|\Z)", re.DOTALL | re.MULTILINE)
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
TOKEN = re.compile(rf"{NUMBER}|\.\.\.|-+|[^\W\d]+|\S")
VALUE = rf"(?:{NUMBER}|inf\b|True\b|False\b|None\b|[][(),%]|\.\.\.| )+"
PRINTS = re.compile(rf"\s*print\(.*\)  # ({VALUE})(?::|$)")
HAS_SHAPE = re.compile(r"(\w+) = .*  # shape (\([\d, ]+\))")


def examples(text):
    """Each snippet, and each block of commands whose output is shown: language, code, output."""
    blocks = BLOCK.findall(text)
    for (language, code, prose), after in zip(blocks, [*blocks[1:], ("",)], strict=False):
        shown = after[1] if after[0] == "text" else None
        if language == "python":
            yield language, code, None if prose.strip() else shown
        elif (
            shown and code.startswith(tuple(COMMANDS)) and not re.search("^#", prose, re.MULTILINE)
        ):
            yield "sh", code, shown


def is_slow(page):
    codes = (code for _, code, _ in examples(page.read_text("utf-8")))
    return page.stem in SLOW_PAGES or any(map(TRAINS.search, codes))


def same_token(shown, printed):
    """A number may be off by one in the last digit shown, since machines round differently."""
    if re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, printed) and not shown.isdigit():
        unit = Decimal(1).scaleb(Decimal(shown).as_tuple().exponent)
        return abs(Decimal(shown) - Decimal(printed)) <= unit
    return shown == printed or set(shown) == set(printed) == {"-"}


def matches(shown, printed):
    found, ends = TOKEN.findall(printed), {0}
    for token in TOKEN.findall(shown):
        if token == "...":
            ends = set(range(min(ends), len(found) + 1))
        else:
            ends = {at + 1 for at in ends if at < len(found) and same_token(token, found[at])}
        if not ends:
            return False
    return len(found) in ends


def run_snippet(code, namespace):
    by_line = defaultdict(str)

    def print_and_keep(*values, **options):
        by_line[sys._getframe(1).f_lineno] += " ".join(map(str, values)) + "\n"
        print(*values, **options)

    namespace["print"] = print_and_keep
    exec(compile(code, "snippet", "exec"), namespace)
    for number, line in enumerate(code.splitlines(), 1):
        if shown := PRINTS.match(line):
            assert matches(shown[1], by_line[number]), f"{line}\nprinted {by_line[number]}"
        if shown := HAS_SHAPE.match(line):
            assert str(namespace[shown[1]].shape) == shown[2], line


def check_examples(text, capsys):
    namespace = {}
    for language, code, shown in examples(text):
        if language == "python":
            run_snippet(code, namespace)
        else:
            for command in code.replace("\\\n", " ").splitlines():
                program, *words = shlex.split(command, comments=True)
                assert COMMANDS[program](words) == 0, command
        printed = capsys.readouterr().out
        assert not re.search(r"\bnan\b", printed), code
        assert shown is None or matches(shown, printed), f"{code}\nprinted\n{printed}"


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] if is_slow(page) else [])
        for page in PAGES
        if page != EXPERIMENT and any(examples(page.read_text("utf-8")))
    ],
)
def test_examples_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "results").symlink_to(ROOT / "results")
    monkeypatch.chdir(tmp_path)
    check_examples(page.read_text("utf-8"), capsys)


@pytest.mark.parametrize(
    ("page", "right", "wrong"),
    [
        ("```python\nprint(2 / 3, 'x')\n```\n\n```text\n{}\n```\n", "0.667 x", "0.669 x"),
        ("```python\nprint(1)\nprint(2)\n```\n```text\n{}\n```\n", "1\n...", "1"),
        ("```python\nprint(7)\nprint(2**0.5)  # {}: a root\n```\n", "1.41...", "7"),
        ("```python\nprint((2, 3))  # {}\n```\n", "(2, 3)", "(2, 4)"),
        ("```python\nimport numpy\nx = numpy.eye(2)  # shape {}\n```\n", "(2, 2)", "(2,)"),
        ("```sh\nage-dp solve\n```\nGives\n```text\nOptimal risk {} ...\n```\n", "24.72", "24.75"),
    ],
)
def test_a_wrong_output_is_caught(page, right, wrong, capsys):
    check_examples(page.format(right), capsys)
    with pytest.raises(AssertionError):
        check_examples(page.format(wrong), capsys)


def commands(text):
    """The words of each `age-dp` or `age-rl` command, up to a pipe or a redirection."""
    for language, code, _ in BLOCK.findall(text):
        for line in code.replace("\\\n", " ").splitlines():
            if language != "text" and line.startswith(tuple(COMMANDS)):
                line = re.sub(r"\$\{?\w+\}?", "0", re.split(r" [|>&]", line)[0])
                yield shlex.split(line, comments=True)


@pytest.fixture
def accepted(monkeypatch):
    """Whether a command's parser takes these words. Nothing is run."""
    parse = argparse.ArgumentParser.parse_args

    def parse_and_exit(parser, words):
        parse(parser, words)
        sys.exit(0)

    def accepted(words):
        with pytest.raises(SystemExit) as stop:
            COMMANDS[words[0]](words[1:])
        return stop.value.code == 0

    monkeypatch.setattr(argparse.ArgumentParser, "parse_args", parse_and_exit)
    return accepted


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_have_the_flags_that_are_shown(page, accepted):
    assert [words for words in commands(page.read_text("utf-8")) if not accepted(words)] == []


def test_a_wrong_flag_is_caught(accepted):
    page = "```sh\nage-dp solve --shape 3 > out\nage-dp solve \\\n  --shap 3\n```\n"
    assert [accepted(words) for words in commands(page)] == [True, False]


def markdown_of(page):
    text = page.read_text("utf-8")
    if page.suffix == ".md":
        return text
    cells = json.loads(text)["cells"]
    return "\n\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")


def anchors(page):
    """The names that GitHub gives a page's headings."""
    prose = re.sub(r"^```.*?^```", "", markdown_of(page), flags=re.DOTALL | re.MULTILINE)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def broken_links(page):
    prose = re.sub(r"(`+).*?\1", "", markdown_of(page), flags=re.DOTALL)
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    assert list(broken_links(page)) == []


def test_a_broken_link_is_caught(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("## The `play` loop\n[a](#the-play-loop) [b](a.md#play) [c](b.md) [d](#no)\n")
    assert list(broken_links(page)) == ["a.md#play", "b.md", "#no"]


def test_the_readme_lists_every_page():
    linked = re.findall(r"\]\((docs/[^)#]*)", README.read_text("utf-8"))
    assert MANUAL - {ROOT / name for name in linked} == set()


def test_the_sites_navigation_lists_every_page():
    assert {page.stem for page in MANUAL} - set(INDEX.read_text("utf-8").splitlines()) == set()


def test_every_public_function_and_class_has_a_docstring():
    for module in public_modules():
        for name in set(module.__all__) - {"Policy"}:
            value = getattr(module, name)
            # A dataclass without one is given its signature.
            assert not callable(value) or not (value.__doc__ or name).startswith(f"{name}(")
            assert not callable(value) or value.__doc__, name


def test_the_release_has_one_version(capsys):
    assert metadata.version("age-env") == age_env.__version__
    assert f"\nversion: {age_env.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    for program, main in COMMANDS.items():
        with pytest.raises(SystemExit):
            main(["--version"])
        assert capsys.readouterr().out == f"{program} {age_env.__version__}\n"
