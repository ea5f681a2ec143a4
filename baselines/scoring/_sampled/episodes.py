"""Running an agent in a user's environment until a number of whole episodes are on tape.

Environment i of n plays episodes i, i + n, i + 2n, ... Short episodes end first, so counting
episodes as they end would be biased.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from age_env import Problem
from age_env._shared import Decision, Indices, Mask, Starts, whole_number
from baselines._bellman.scaled import ScaledProblem
from baselines.oracle import AccuracyWarning
from baselines.scoring._agents import actor_in
from baselines.scoring._fit import check_fit
from baselines.scoring._inside import Bases
from baselines.scoring._sampled.meter import Meter, Stacked, Steps, stacked
from baselines.scoring._sampled.rare import ExtraStarts, RareRates
from baselines.scoring._sampled.stepping import Move, moves
from baselines.scoring._sampled.work import Progress, project_work, require_few_problems

_UNREAD_CALLS, _UNREAD_CALLS_OF_A_BATCH, _STEPS_UNREAD = 64, 16, 32_768
_MOST_IDLE_CALLS = 10_000
_STEPS_HELD = 250_000
_STEPS_WORTH_A_WORD = 1e6
_EXTRA_STREAM = 2
_TINY_AGE = 0.03  # three times the default min_age
_CHANCE_REPEATS = 1e-4  # among very many episodes, two rates may agree by chance
_FIX = "Pass fewer episodes or a larger batch, and check whether the agent is stuck at min_age."


class Setup:
    """An agent and an environment, checked. Make it where `stacklevel` frames up is the user.

    Attributes:
        problems: Those that the environment keeps. There are none if it draws them.
        codec: The first environment's, whose choices all share.
        envs: The size of the batch.
        machines: Those of a plant, or else 1.
        tails: For each environment, the discount at which an episode ends, or 0 if that is random.
    """

    def __init__(
        self,
        agent: object,
        env: object,
        episodes: int,
        seed: int,
        deterministic: bool,
        stacklevel: int,
    ) -> None:
        self.seed = whole_number("seed", seed, least=0, most=2**128)
        self.env, self.episodes, self.stacklevel = env, episodes, stacklevel
        self.bases, self.envs = Bases(env), getattr(env, "num_envs", 1)
        self.actor = actor_in(env, agent, deterministic)
        self.problems = self.checked_problems()
        self.codec, codecs = self.bases.codec(), [each.codec for each in self.bases.described()]
        tails = [0.0 if each.view.ends_at_random else each.tail for each in codecs]
        self.tails = np.repeat(tails, self.envs // len(tails))
        self.machines = self.codec.choices.machines
        check_fit(agent, env, stacklevel + 1)
        if self.bases.has_untrained_statistics():
            self.warn(
                "a NormalizeObservation or VecNormalize of this environment has never seen an "
                "observation, or only the first few. Its statistics are held still during scoring, "
                "so the agent will see other observations than it did in training. Give the "
                "wrapper the trained statistics (obs_rms) first."
            )

    def checked_problems(self) -> set[Problem]:
        problems = self.bases.problems()
        if not problems:
            require_few_problems(self.episodes)
        for problem in problems:
            ScaledProblem.of(problem)
        return problems

    def warn(self, cause: str, category: type[Warning] = UserWarning, depth: int = 2) -> None:
        """`depth` is how many calls below the maker of this object this call is."""
        warnings.warn(cause, category, stacklevel=self.stacklevel + depth)

    def warn_of_cuts(self, *runs: "Episodes") -> None:
        for run in runs:
            if cut := np.count_nonzero(~run.completed):
                self.warn(
                    f"a time limit or another wrapper cut {cut:,} of {len(run.completed):,} "
                    f"{run.NAME} short (truncated). The losses and the regret leave out the later "
                    "steps, so they are too low. Remove the limit: episodes end by themselves."
                )
                return

    def warn_of_repeats(self, run: "Episodes") -> None:
        repeats = self.episodes - len(np.unique(run.rates))
        if repeats > _CHANCE_REPEATS * self.episodes:
            self.warn(
                f"the episodes repeat: {repeats:,} of {self.episodes:,} have the same hidden rate "
                "as another. They are not a fair sample, so the regret and its error bar are "
                "wrong. Check for a wrapper whose reset always passes the same seed.",
                AccuracyWarning,
            )


class Wanted(NamedTuple):
    """The steps of a tape that belong to the episodes that were asked for.

    Attributes:
        taped: The whole tape.
        places: Their flat indices in its fields.
        episodes: The episode of each.
    """

    taped: Stacked
    places: Indices
    episodes: Indices


class Episodes:
    """Iterating plays the episodes, and gives their scored steps, labelled by episode.

    Attributes:
        losses, completed, rates, tails: For each episode, its raw loss, whether it reached its own
            end, its first machine's hidden rate, and its environment's tail.
    """

    NAME = "episodes"
    _READS_EVERY_MOVE = False

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._seed, self._quota = self._plan()
        plays = np.arange(self._quota.max())[:, None] < self._quota
        self._numbers = plays.cumsum().reshape(plays.shape) - 1
        self.tails = setup.tails[plays.nonzero()[1]]
        self.losses, self.rates = np.zeros((2, len(self.tails)))
        self.completed = np.zeros(len(self.tails), bool)
        self._started, self._open = np.zeros(setup.envs, np.intp), np.zeros(setup.envs, bool)
        self._time = np.zeros(setup.envs)  # of each open episode, in 1 / discount_rate
        self._steps = self._tiny_steps = 0
        self._meter, self._problems = Meter(setup.codec.menu), set[Problem]()
        self._starts: Sequence[Starts] | None = None
        self._warns_of_tiny_ages = True

    def _plan(self) -> tuple[int, Indices]:
        """The seed of the first reset, and how many episodes each environment plays."""
        setup = self._setup
        # Separate environments take seed, seed + 1, ..., which the next seed's run must not share.
        seed = setup.seed * (1 if setup.bases.native else setup.envs)
        return seed, (setup.episodes - np.arange(setup.envs) + setup.envs - 1) // setup.envs

    def __iter__(self) -> Iterator[Steps]:
        setup = self._setup
        with setup.bases.watched(self._starts), Progress(f"playing {self.NAME}") as progress:
            yield from self._play(moves(self._act, setup.env, self._seed), progress)
        setup.checked_problems()  # a wrapper may have changed the environment meanwhile
        yield from self._settle()

    def _act(self, observations: Any, starts: Mask) -> Any:
        return self._setup.actor(observations, starts)

    def _play(self, stepping: Iterator[Move | None], progress: Progress) -> Iterator[Steps]:
        setup, last_entry, steps_before = self._setup, 0, 0
        # Reading the tapes is slow, so a batch may run a little past its last episode, unless
        # that would draw more problems to solve.
        reads_at_ends = setup.envs == 1 or not setup.problems
        most_unread = _UNREAD_CALLS if reads_at_ends else _UNREAD_CALLS_OF_A_BATCH
        between_reads = min(max(_STEPS_UNREAD // (setup.envs * setup.machines), 1), most_unread)
        for calls, move in enumerate(stepping, 1):
            due = calls % between_reads == 0
            if not (due or self._READS_EVERY_MOVE or (reads_at_ends and move and move.ended)):
                continue
            self._enter(setup.bases.read(), move)
            self._problems.update(self._meter.held)
            require_few_problems(len(self._problems))
            if (self._started - self._open >= self._quota).all():
                return
            if self._meter.count >= _STEPS_HELD:
                yield from self._settle()
            if self._steps > steps_before:
                last_entry, steps_before = calls, self._steps
            elif calls - last_entry > _MOST_IDLE_CALLS:
                raise ValueError(
                    f"no part was replaced in {_MOST_IDLE_CALLS:,} steps. Check that every wrapper "
                    "passes steps on, and reports the end of an episode."
                )
            if due and last_entry == calls:
                self._warn_of_tiny_ages(self._work(calls, progress))

    def _warn_of_tiny_ages(self, work: float) -> None:
        stuck = self._tiny_steps > self._steps / 2
        if stuck and work > _STEPS_WORTH_A_WORD and self._warns_of_tiny_ages:
            self._warns_of_tiny_ages = False
            self._setup.warn(
                "the agent sets tiny ages, as if stuck at min_age, so these episodes take about "
                f"{work:.0e} steps. Pass fewer episodes for a quicker answer.",
                depth=4,
            )

    def _enter(self, tapes: list[list[Decision]], move: Move | None) -> None:
        for tape, envs in self._with_envs(tapes):
            self._meter.hold(*self._count(tape, envs))

    def _with_envs(self, tapes: list[list[Decision]]) -> Iterator[tuple[list[Decision], slice]]:
        width = self._setup.envs // len(tapes)  # a native batch has one tape, and others one each
        for index, tape in enumerate(tapes):
            if tape:
                yield tape, slice(index * width, (index + 1) * width)

    def _count(self, tape: list[Decision], envs: slice) -> Wanted:
        """Follow these environments' episodes through their tape, and add up their losses."""
        taped, problem = stacked(tape, envs.stop - envs.start), tape[-1].problem
        _, width, machines = taped.b.shape
        # These have the shape (steps, environments).
        acted = np.asarray(taped.active.any(axis=-1))
        goes_on = np.asarray((taped.active & ~taped.last).any(axis=-1))
        first = taped.first[..., 0] & taped.active[..., 0]
        started = self._started[envs] + first.cumsum(axis=0)
        wanted = acted & (started > 0) & (started <= self._quota[envs])
        self._started[envs], self._open[envs] = started[-1], goes_on[-1]

        counted = np.flatnonzero(wanted)
        episodes = self._numbers[started.take(counted) - 1, envs.start + counted % width]
        self.completed[episodes[~goes_on.take(counted)]] = True
        begins = first.take(counted)
        self.rates[episodes[begins]] = taped.rate.take(counted[begins] * machines)

        ran = taped.active & wanted[..., None]
        places = np.flatnonzero(ran)
        episodes = episodes.repeat(ran.sum(axis=-1).take(counted))
        np.add.at(self.losses, episodes, taped.loss.take(places) / machines)

        time = np.where(ran[-1], taped.t[-1], 0).ravel() * problem.discount_rate
        self._time[envs] = time.reshape(width, machines).max(axis=-1)
        tiny = _TINY_AGE * np.minimum(problem.typical_life, 1 / problem.discount_rate)
        is_tiny = taped.age.reshape(len(tape), -1) < tiny
        self._tiny_steps += int(np.count_nonzero(is_tiny.take(places)))
        self._steps += len(places)
        return Wanted(taped, places, episodes)

    def _settle(self) -> Iterator[Steps]:
        yield from Progress("solving each problem", self._meter.settle(), len(self._meter.held))

    def _work(self, calls: int, progress: Progress) -> float:
        """Show how far the episodes have got, and project the steps of all."""
        tails, counts = self._setup.tails, self._quota > 0
        length = np.maximum(-np.log(np.where(tails > 0, tails, 1)), 1)
        closed = self._started - self._open + self._open * np.minimum(self._time / length, 0.99)
        done = np.minimum(closed[counts] / self._quota[counts], 1)
        progress.show(done.mean())
        return project_work(calls, self._steps, done.mean(), done.min(), _FIX)


class ExtraEpisodes(Episodes):
    """Plays `count` episodes that `extras` starts, in place of the plain ones."""

    NAME = "extra episodes"

    def __init__(self, setup: Setup, extras: RareRates, count: int) -> None:
        self._total = count
        super().__init__(setup)
        self._starts = [ExtraStarts(extras, setup.machines) for _ in setup.bases.described()]
        self._picked = np.zeros(count, np.intp)  # the machine of each episode that is scored
        self._warns_of_tiny_ages = False

    def _plan(self) -> tuple[int, Indices]:
        """Environments may differ in problem or wrappers, so each expects the same share."""
        _, quota = super()._plan()
        random = np.random.default_rng([self._setup.seed, _EXTRA_STREAM])
        seed, order = int(random.integers(2**31)), random.permutation(len(quota))
        envs = np.repeat(order, quota[order])
        picks = (np.arange(self._total) + random.random()) * len(envs) / self._total
        return seed, np.bincount(envs[picks.astype(np.intp)], minlength=len(quota))

    def _enter(self, tapes: list[list[Decision]], move: Move | None) -> None:
        for tape, envs in self._with_envs(tapes):
            counted = self._count(tape, envs)
            if self._setup.machines > 1:
                counted = self._of_picked_machines(counted, envs)
            self._meter.hold(*counted)
        if self._starts is not None and (self._started >= self._quota).all():
            self._starts = None  # rare rates are slow to draw, and later episodes do not count
            self._setup.bases.lend(None)

    def _of_picked_machines(self, counted: Wanted, envs: slice) -> Wanted:
        taped, places, episodes = counted
        machine = places % self._setup.machines
        if (first := taped.first.take(places) & (machine == 0)).any():
            starts = self._setup.bases.described()[envs.start].starts  # a worker has its own copy
            assert isinstance(starts, ExtraStarts)
            numbers = taped.episode.take(places[first]).tolist()
            self._picked[episodes[first]] = [starts.picked[number] for number in numbers]
        kept = machine == self._picked[episodes]
        return Wanted(taped, places[kept], episodes[kept])
