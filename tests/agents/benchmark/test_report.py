"""What `age-rl report` shows: its rows, labels, filters and formats."""

import csv
import io
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from markdown_it import MarkdownIt

from agents.benchmark import read_results
from agents.benchmark._report.statistics import median_interval
from agents.benchmark._results import run_name
from tests.agents.benchmark.folders import legend, report, runs_of, write
from tests.agents.support import age_rl, refusal, strict_json

FIVE = np.arange(1, 6) / 100
TEXT_FORMATS = ["terminal", "markdown", "latex"]
ODD_NAME = r"""my_agent[a='x|y\z',b=`$\frac$` & <i>50%</i> #{}~^ "--",c=[1,2],β=é,Ж]"""


def rows(capsys, *argv):
    table = strict_json(capsys, "report", *argv)["table"]
    return list(dict.fromkeys(cell["policy"] for cell in table))


@pytest.fixture
def figures(monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "agents.benchmark._report.figures.save_figure", lambda figure, path: drawn.append(figure)
    )
    return drawn


@pytest.fixture
def tuned(tmp_path):
    """As a released folder can hold them."""
    return write(tmp_path, runs_of("mine", default=FIVE), runs_of("mine", 100, default=10 * FIVE))


def test_tuning_runs_have_a_row_of_their_own(tuned, capsys):
    (tuned / "default/mine-105.log").write_text("KeyError")
    table = strict_json(capsys, "report", tuned)["table"]
    found = [(c["policy"], c["regret"], c["runs"], c["failed"], c["tuning"]) for c in table[:4:2]]
    assert found == [("mine", 0.03, 5, 0, False), ("mine (tuning)", 0.3, 5, 1, True)]
    for style in TEXT_FORMATS:
        assert "(tuning) have seeds from 100 up" in report(capsys, tuned, "--format", style)


def test_and_a_line_of_their_own_in_every_plot(tuned, figures):
    flags = [word for flag in ("", "-summary", "-policies") for word in (f"--plot{flag}", "x.png")]
    assert age_rl("report", tuned, *flags) == 0
    assert [legend(figure) >= {"mine", "mine (tuning)"} for figure in figures] == [True] * 3
    ends = {line.get_label(): line.get_ydata()[-1] for line in figures[0].axes[0].lines}
    assert (ends["mine"], ends["mine (tuning)"]) == pytest.approx((3, 30))


def test_tuning_and_final_runs_may_come_from_two_folders_and_two_versions(tmp_path, capsys):
    first = write(tmp_path / "a", runs_of("mine", default=FIVE), settings={"source_sha256": "1"})
    for folder in (tmp_path / "b", first):
        write(folder, runs_of("mine", 100, default=FIVE), settings={"source_sha256": "2"})
        assert rows(capsys, *{first, folder})[:2] == ["mine", "mine (tuning)"]


def test_settings_and_budgets_are_rows_in_the_order_of_their_values(tmp_path, capsys):
    names = ["ppo[steps=9]", "a", "a[lr=1e-05]", "a[lr=0.001]", "a[width=8]", "a[width=16]"]
    write(tmp_path, *(runs_of(name, default=[1]) for name in names))
    (tmp_path / "default" / f"{run_name('a[lr=/]', 0)}.log").write_text("a[lr=/]\nKeyError")
    assert rows(capsys, tmp_path)[:6] == names
    assert re.search(r"a\[lr=/\] +failed", report(capsys, tmp_path))


@pytest.mark.parametrize("style", TEXT_FORMATS)
def test_warnings_and_declared_steps_are_shown(style, tmp_path, capsys):
    for seed in range(2):
        said = [f"Wrap it\nagain: {seed}.5% is lost.", "\x1b[2J"]
        write(
            tmp_path, runs_of("a", seed, default=[0.02]), warnings=said, declared=True, steps=4000
        )
    out = report(capsys, tmp_path, "--format", style)
    assert out.count("Wrap it again") == 1
    assert "4,000 declared" in out
    assert re.search(r"2\.00(§|\\S)", out)
    assert "\x1b" not in out


def test_a_plot_shows_the_marks(tmp_path, figures):
    write(tmp_path, runs_of("a", default=FIVE), departures=["oracle"], warnings=["Mind."])
    assert age_rl("report", tmp_path, "--plot-summary", "x.png") == 0
    assert "a ‡ §" in legend(figures[0])
    assert "‡ left the protocol" in figures[0].legends[0].get_title().get_text()


@pytest.mark.parametrize("seeds", [2, 3, 5, 9, 30])
def test_a_medians_interval_covers_it_as_often_as_it_says(seeds):
    samples = np.random.default_rng(0).exponential(size=(1500, seeds)) ** 3
    found = [median_interval(sample) for sample in samples]
    covered, said = np.mean([low <= np.log(2) ** 3 <= high for low, high, *_ in found]), found[0][3]
    assert covered == pytest.approx(said, abs=4 * np.sqrt(said * (1 - said) / len(samples)))
    assert (said >= 0.95) == (found[0][2] != "range") == (seeds >= 9)


def test_the_range_of_two_seeds_is_not_called_a_95_percent_interval(tmp_path, capsys):
    out = report(capsys, write(tmp_path, runs_of("a", default=FIVE[:2])))
    assert (
        "With 2 seeds, the brackets give the range of the seeds, "
        "and hold the true median 50% of the time"
    ) in out
    assert "95%" not in out


def test_the_filters_choose_rows_and_tracks(tmp_path, capsys):
    write(
        tmp_path, *(runs_of(name, default=FIVE) for name in ("a", "a[x=1]", "ab[x=1]", "ab[x=2]"))
    )
    write(tmp_path, runs_of("sac", default=FIVE))  # which the published runs hold too
    both = tmp_path, "published", "--agents"
    assert rows(capsys, *both, "a", "myopic") == ["a", "best_fixed_ratio", "myopic"]
    assert rows(capsys, *both, "ab", "td3")[:4] == ["td3", "ab[x=1]", "ab[x=2]", "best_fixed_ratio"]
    for flags, tracks in (
        (["--agents", "td3"], {"control", "explore"}),
        (["--track", "raw", "--track", "family"], {"family", "raw"}),
    ):
        printed = strict_json(capsys, "report", "published", *flags)
        assert {each["track"] for each in printed["table"] + printed["runs"]} == tracks
    assert "Choose from sac, a, a[x=1]" in refusal(capsys, "report", tmp_path, "--agents", "b")
    assert "Choose from control" in refusal(capsys, "report", tmp_path, "--track", "raw")


@pytest.mark.parametrize("flag", ["--plot", "--plot-summary", "--plot-policies"])
def test_the_plots_follow_the_filters(flag, figures):
    filters = "--track", "explore", "--agents", "sac"
    assert age_rl("report", "published", *filters, flag, "x.png") == 0
    others = {"the track's floor", "best heuristic", "optimum", "optimal"}
    assert legend(figures[0]) - others == {"sac"}
    titles = [axes.get_title() for axes in figures[0].axes]
    titles += [text.get_text() for text in figures[0].axes[0].get_yticklabels()]
    assert {title.partition(":")[0] for title in titles if ":" in title} == {"explore"}


def test_the_two_ppos_are_told_apart_and_the_curves_share_a_range(figures, capsys):
    filters = "published", "--track", "control", "--track", "raw", "--agents", "ppo"
    for style in [*TEXT_FORMATS, "csv"]:
        out = report(capsys, *filters, "--format", style)
        assert (
            out.index("stable-baselines3's PPO") < out.index("raw") < out.index("age-env's short")
        )
    report(capsys, *filters, "--plot", "x.png")
    panels = [axes for axes in figures[0].axes if axes.get_visible()]
    lines = {line.get_label(): line.get_color() for axes in panels for line in axes.lines}
    assert lines["ppo (stable-baselines3's PPO)"] != lines["ppo (age-env's short PPO)"]
    assert len({(axes.get_xlim(), axes.get_ylim()) for axes in panels}) == 1


def test_a_row_and_a_legend_name_the_program_and_name_it_once(tmp_path, figures, capsys):
    write(tmp_path, runs_of("ppo", default=FIVE))
    out = report(capsys, tmp_path, "--no-notes", "--plot-summary", "x.png")
    assert re.search(r"\nppo \(stable-baselines3's PPO\) +5 ", out)
    assert "ppo (stable-baselines3's PPO)" in legend(figures[0])
    assert "Here P is stable-baselines3's PPO." in report(capsys, tmp_path, "--label", "ppo=P")
    write(tmp_path, runs_of("ppo", base=FIVE), track="scale", warnings=["Mind."])
    report(capsys, tmp_path, "--plot-summary", "x.png")
    assert [x for x in legend(figures[1]) if "ppo" in x] == ["ppo (stable-baselines3's PPO) §"]


def test_a_numbers_error_is_that_of_the_middle_run_and_a_large_one_is_named(tmp_path, capsys):
    def sampled(name, regrets, errors):
        for seed, (regret, error) in enumerate(zip(regrets, errors, strict=True)):
            write(tmp_path, runs_of(name, seed, default=[regret]), method="play", error=error)

    sampled("a", [18, 0.1, 0.2], [0.88, 0.001, 0.007])
    assert "standard errors of at most 4% of their size." in report(capsys, tmp_path)
    sampled("b", [0.01, 0.02, 0.04, 0.05], [0.01, 0.002, 0.004, 0.01])
    out = report(capsys, tmp_path)
    assert "large scoring error: b on default is 3.00 ± 0.40." in out
    assert "at most 4% of their size, apart from those just named." in out


def test_the_notes_say_which_rows_have_which_brackets(tmp_path, capsys):
    write(tmp_path, runs_of("a", default=[0.1] * 5), runs_of("b", default=[0.2] * 10))
    out = " ".join(report(capsys, tmp_path).split())
    # The median is outside with the chance 2 / 2**5, and 2 * (1 + 10) / 2**10.
    assert re.search(r"With 5 seeds, the brackets give the range [^.]* 94% of the time", out)
    assert re.search(r"With 10 seeds, the brackets give a low and a high [^.]* 98% of the", out)


def test_the_family_has_the_median_and_the_wins_beside_the_mean(capsys):
    out = report(capsys, "published", "--track", "family")
    assert re.search(r"\nppo .* 1\.42§ +0\.74 +10 of 32 ", out)
    assert re.search(r"\nmyopic +1\.82 +0\.13 ", out)


def test_a_name_stays_text(tmp_path, capsys):
    write(tmp_path, runs_of(ODD_NAME, default=FIVE), departures=["steps"])
    assert report(capsys, tmp_path, "--plot", tmp_path / "x.png").count(ODD_NAME) == 2
    out = report(capsys, tmp_path, "--format", "csv")
    assert next(csv.DictReader(out.splitlines()))["policy"] == ODD_NAME
    parsed = (
        MarkdownIt("commonmark")
        .enable("table")
        .parse(report(capsys, tmp_path, "--format", "markdown"))
    )
    spans = [span for token in parsed for span in token.children or ()]
    assert [span.type for span in spans if span.content == ODD_NAME] == ["code_inline"] * 2
    latex = report(capsys, tmp_path, "--format", "latex").partition("\n")[2].replace("{%\n", "{")
    assert not re.search(r"(?<!\\)[_$%]|[~^<`β]|\\frac|--", latex)
    body = [line for line in latex.splitlines() if line.endswith(r"\\")]
    assert {len(re.findall(r"(?<!\\)&", line)) for line in body} == {3}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
@pytest.mark.parametrize("packages", ["booktabs", "booktabs,graphicx"])
def test_the_latex_compiles(packages, tmp_path, capsys):
    write(tmp_path / "runs", runs_of(ODD_NAME, default=FIVE), warnings=[ODD_NAME])
    tables = report(capsys, "published", tmp_path / "runs", "--format", "latex")
    letters = "".join(
        filter(str.isprintable, map(chr, [*range(32, 0x400), *range(0x1E00, 0x2300)]))
    )
    for label, *flags in ([letters], [r"$\lambda_1$, λ and $λ^2$", "--raw-labels"]):
        flags += ["--format", "latex", "--no-notes", "--label"]
        for start in range(0, len(label), 300):  # A longer line is too wide for TeX to measure.
            text = label[start : start + 300]
            tables += report(capsys, tmp_path / "runs", *flags, f"my_agent={text}")
    opening = rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}"
    (tmp_path / "paper.tex").write_text(f"{opening}\n{tables}\\end{{document}}\n", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert b"Missing character" not in (tmp_path / "paper.log").read_bytes()


@pytest.mark.parametrize("encoding", ["ascii", "cp437"])
@pytest.mark.parametrize(
    "argv",
    [
        "--help",
        "report --help",
        "versus --help",
        "report published --track memory",
        "report published --track memory --format markdown",
        "versus ppo_gru memoryless published --track memory",
    ],
)
def test_a_console_may_lack_a_sign(argv, encoding, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert age_rl(*argv.split()) == 0
    assert re.search(rb"usage: age-rl|standard errors of at most", console.buffer.getvalue())


def test_a_folder_called_published_is_still_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert read_results("published").scores("ppo").shape == (10, 6)
    write(tmp_path / "published", runs_of("a", default=[1]))
    with pytest.warns(UserWarning, match="Rename it"):
        assert len(read_results("published").runs) == 1
