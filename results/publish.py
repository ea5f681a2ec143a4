"""Check a folder of runs, add them to the published results, and rewrite the manual's tables.

    python -m results.publish runs/mine

Without a folder, it only rewrites the tables and the pictures.
"""

import argparse
import shutil
import sys
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from agents._records.files import package_versions
from agents._records.formats import Record
from agents._tracks import TRACKS, Track
from agents.benchmark._likeness import differences, files_of
from agents.benchmark._protocol import PROTOCOL_VERSION, SEEDS
from agents.benchmark._report.selection import read_together
from agents.benchmark._results import PUBLISHED, Results, file_of, is_name
from agents.benchmark._run.fingerprint import file_digest
from baselines._shared import plain_data
from results.tables import rewrite

ROOT = Path(__file__).resolve().parents[1]
FRESH_SEEDS = (5, 6, 7, 8, 9)  # for an agent that was changed after its results had been seen


def protocol_faults(results: Results, allowed: Collection[str] = ()) -> Iterator[str]:
    """Each way in which these are not whole runs of the protocol, but for `allowed` departures."""
    track = TRACKS[results.track]
    if results.quick or results.protocol != PROTOCOL_VERSION:
        yield f"The runs are not from protocol {PROTOCOL_VERSION} without --quick. Run them again."
    for agent in sorted({run["agent"] for run in results.runs + results.failed}):
        if not is_name(agent):
            yield f"{agent} has settings in its name. Make those its defaults, and run it again."
        found = {(run["scenario"], run["seed"]) for run in results.runs if run["agent"] == agent}
        # A column from --env may be added to a built-in agent's, whose usual ones are published.
        added = {name for name, _ in found if agent in track.agents and name not in track.scenarios}
        only_added = added and added == {name for name, _ in found}
        names = added if only_added else added.union(track.usual_scenarios(agent))
        seeds = SEEDS + FRESH_SEEDS if any(seed in FRESH_SEEDS for _, seed in found) else SEEDS
        wanted = {(name, seed) for name in names for seed in seeds}
        if missing := wanted - found:
            yield f"{agent} lacks {_listed(missing)} of the {track.name} track. Run those too."
        if extra := found - wanted:
            yield f"{agent} also has {_listed(extra)}. Move those runs to another folder."
    for run in results.runs:
        file = file_of(track.name, run)
        if left := ", ".join(name for name in run.get("departures", ()) if name not in allowed):
            yield f"{file} left the protocol ({left}). Mend that and rerun it, or pass --allow."
        if run["agent"] in track.agents and not has_built_in_settings(run, track):
            yield f"{file} does not have the built-in agent's settings. Run it again."


def has_built_in_settings(run: Record, track: Track) -> bool:
    today = {"settings": plain_data(track.agents[run["agent"]]), "versions": package_versions()}
    return not differences(run, today)


def source_faults(results: Results, examples: Path) -> Iterator[str]:
    """Anyone must be able to repeat a published run, so its files must be in the repository."""
    kept = {file_digest(path) for path in examples.rglob("*") if path.is_file()}
    for run in results.runs:
        if run["agent"] not in TRACKS[results.track].agents:
            used = {"source": run["settings"].get("source_sha256"), **files_of(run)}
            for name in (name for name, digest in used.items() if digest not in kept):
                yield f"{run['agent']}'s {name} is not in {examples}. Put it there as it was run."


def publish(
    folder: Path, published: Path, examples: Path, replace: bool, allowed: Collection[str] = ()
) -> list[Record]:
    """Copy the folder's runs, or raise `ValueError` with all its faults and copy nothing."""
    tracks, faults = read_together([folder]), []
    for results in tracks:
        faults += [*protocol_faults(results, allowed), *source_faults(results, examples)]
        for run in results.runs:
            if not replace and (published / file_of(results.track, run)).exists():
                faults.append(f"{run['agent']} is published already. Rename it, or pass --replace.")
    if not any(results.runs for results in tracks):
        faults.append("It holds no finished run.")
    if faults:
        raise ValueError("\n- ".join([f"{folder} cannot be published.", *dict.fromkeys(faults)]))

    for results in tracks:
        for run in results.runs:
            file = Path(file_of(results.track, run))
            (published / file.parent).mkdir(parents=True, exist_ok=True)
            if not (published / (heuristics := file.with_name("baselines.json"))).exists():
                shutil.copyfile(folder / heuristics, published / heuristics)
            shutil.copyfile(folder / file, published / file)
    return [run for results in tracks for run in results.runs]


def _listed(runs: set[tuple[str, int]]) -> str:
    by_scenario = {name: sorted(seed for n, seed in runs if n == name) for name, _ in sorted(runs)}
    return " and ".join(f"the seeds {seeds} on {name}" for name, seeds in by_scenario.items())


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m results.publish", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="the results of the agents to add")
    parser.add_argument("--replace", action="store_true", help="replace an agent's published runs")
    parser.add_argument(
        "--allow",
        action="append",
        default=[],
        metavar="DEPARTURE",
        help="take runs that were meant to have this departure, such as oracle. Tables mark them",
    )
    args = parser.parse_args(arguments)
    try:
        if args.folder:
            runs = publish(args.folder, PUBLISHED, ROOT / "examples", args.replace, args.allow)
            print(f"Added {len(runs)} runs to {PUBLISHED}.")
            for warning in dict.fromkeys(text for run in runs for text in run.get("warnings", ())):
                print(f"A run had this warning: {warning}")
        rewrite(PUBLISHED, ROOT)
    except ValueError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print("Rewrote the tables in README.md and docs/results.md, and their pictures.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
