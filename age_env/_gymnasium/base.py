"""What every environment shares, single or batched: its arguments, its draws and its pickle."""

from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, TypeAlias

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from age_env import _core as core
from age_env._checks import flag, positive_number, require_within
from age_env._codec import RAW_CHOICES, Choices, Codec
from age_env._core import Params, State
from age_env._family import EXTREMES, FAMILY_RANGES
from age_env._gymnasium.picture import check_render_mode
from age_env._limits import END_NAME, TRUE_SHAPES, require_representable, warn_of_cut_risk
from age_env._ops import Floats, Indices, Ops, V, Values
from age_env._pickles import ByValue
from age_env._problem import PROBLEM_FIELDS, Problem, choose_problem, require_problem
from age_env._released import released_environment
from age_env._tape import Decision
from age_env._watch import ReportsSteps

Observation: TypeAlias = NDArray[np.floating]
Info: TypeAlias = dict[str, Any]
Shape: TypeAlias = tuple[int, ...] | None  # of the arrays of episodes, or None for one float

# What `uniform_info` reports where there is nothing to report.
BLANK_INFO = {"failed": False, "duration": 0.0, "cost": 0.0, "discount": 1.0, "rate": 0.0}


class Starts:
    """The random numbers of a reset. Scoring may lend an environment others for one call.

    Attributes:
        endless: Whether the episodes go on for ever, as long as they are taped.
    """

    endless: ClassVar[bool] = False

    def problems(self, random: np.random.Generator, count: int) -> Floats:
        """A row of uniform numbers for each problem that is drawn."""
        return random.random((count, len(FAMILY_RANGES)))

    def draw(
        self, random: np.random.Generator, params: Params, shape: Shape, episodes: int | Indices
    ) -> tuple[Values, Values]:
        """`core.draw_start`, for the episodes that have these numbers on the tape."""
        return core.draw_start(random, params, shape)


class Setting:
    """A constructor's argument that may be assigned later. It holds from the next reset."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: "BaseEnv | None", owner: type | None = None) -> Any:
        if env is None:
            return self
        return env._setting(self._name)

    def __set__(self, env: "BaseEnv", value: object) -> None:
        env._assign(self._name, value)


class Fixed(Setting):
    """A constructor's argument whose assignment would otherwise have no effect, or half of one."""

    def __set__(self, env: "BaseEnv", value: object) -> None:
        fix = f"Pass {self._name} when you make the environment."
        if self._name in ("scenario", *PROBLEM_FIELDS):
            fix = "Assign a whole Problem to `problem`."
        raise AttributeError(f"{self._name} cannot be assigned. {fix}")


class BaseEnv(ReportsSteps, ByValue):
    """`_arguments` and `_codec` are for the episodes to come, and `_params` for those that run."""

    problem, true_rate, true_shape = Setting(), Setting(), Setting()
    scenario, tail, uniform_info = Fixed(), Fixed(), Fixed()
    shape, planned_cost, failure_cost, discount_rate = Fixed(), Fixed(), Fixed(), Fixed()
    prior_b, prior_c, min_age = Fixed(), Fixed(), Fixed()

    _FORMAT = 3
    _row: ClassVar[Choices] = RAW_CHOICES  # the id's, before the arguments have changed any
    _sets_scenario: ClassVar[bool] = False
    metadata: Info
    _params: Params
    _state: State
    _arguments: Info
    _problem: Problem  # that of `_params`
    _tapes: Mapping[Hashable, list[Decision]]  # of the ids that keep any
    _draws_problems = _started = False
    _starts = Starts()

    def _set_up(
        self,
        problem: Problem | None,
        scenario: str | None,
        fields: Mapping[str, float | None],
        true_rate: float | None,
        true_shape: float | None,
        render_mode: str | None,
        uniform_info: bool,
        /,
        **arguments: object,
    ) -> None:
        """Take a constructor's arguments. `_configure` checks the id's own, passed by name."""
        self.metadata = dict(self.metadata)  # Gymnasium's batches write into it
        self.render_mode = check_render_mode(render_mode)
        self._uniform_info = flag("uniform_info", uniform_info)
        if problem is not None and scenario is not None and self._sets_scenario:
            raise ValueError("this id sets a scenario. With a problem, pass scenario=None too.")
        self._problem = choose_problem(problem, scenario, **fields)
        given = any(value is not None for value in (problem, scenario, *fields.values()))
        self._draws_problems = self._row.family and not given
        self._arguments = {**arguments, "problem": self._problem, "uniform_info": uniform_info}
        self._arguments |= {"true_rate": true_rate, "true_shape": true_shape}
        self._spaces = self._configure()
        self._params = self._with_true_shape(self._codec.params)
        self._stand_idle()

    def _stand_idle(self) -> None:
        """Set the spaces, and the state from before the first reset."""
        raise NotImplementedError

    def _configure(self) -> tuple[Box, Space]:
        """Check the arguments, and return the observation space and action space that they need."""
        problem = self._arguments["problem"]
        if self._draws_problems:
            for each in (*EXTREMES, problem):
                self._configure_codec(each)
            return self._codec.on(EXTREMES[-1]).spaces()
        self._configure_codec(problem)
        warn_of_cut_risk(problem, self.tail, not self._view.ends_at_random)
        return self._codec.spaces()

    def _configure_codec(self, problem: Problem, end_name: str = END_NAME) -> None:
        for name in ("true_rate", "true_shape"):
            if self._arguments[name] is not None:
                self._arguments[name] = positive_number(name, self._arguments[name])
        if self.true_shape is not None:
            require_within("true_shape", self.true_shape, TRUE_SHAPES, "Pass one within them.")
        self._use(self._codec_for(problem))
        require_representable(problem, self.true_shape or problem.shape, self._codec.end, end_name)

    def _codec_for(self, problem: Problem) -> Codec:
        return Codec(problem, self.tail)

    def _use(self, codec: Codec) -> None:
        self._codec = codec
        # Nearer at hand, for each step.
        self._view, self._menu, self._dtype = codec.view, codec.menu, codec.view.dtype

    def _setting(self, name: str) -> Any:
        if name not in self._arguments:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return self._arguments[name]

    def _assign(self, name: str, value: object) -> None:
        before = dict(vars(self))
        try:
            self._arguments = {**self._arguments, name: value}
            if name == "problem":
                require_problem(value)
                self._draws_problems = False
            (observations, actions), (held, acted) = self._configure(), self._spaces
            if _limits_of(actions) != _limits_of(acted) or np.any(observations.high > held.high):
                raise ValueError(
                    f"this {name} needs other spaces, and agents and wrappers have read the old "
                    "ones. Make a new environment. The ids that are shaped for networks take any "
                    "problem."
                )
        except BaseException:
            self.__dict__ = before  # a refusal changes nothing
            raise

    def _with_true_shape(self, params: Params) -> Params:
        true_shape = self._arguments["true_shape"]
        return params if true_shape is None else params._replace(true_shape=true_shape)

    def _draw_episodes(
        self,
        params: Params[V],
        random: np.random.Generator,
        ops: Ops[V],
        shape: Shape,
        episodes: int | Indices,
    ) -> tuple[V, V, State[V]]:
        """The hidden rate, its Weibull scale and the first state."""
        gamma, clock = self._starts.draw(random, params, shape, episodes)
        rate = self._arguments["true_rate"]
        if rate is None:
            rate = core.rate_of(params, gamma, ops)
        return rate, core.scale_of(params, rate, ops), core.reset(self._view, params, clock, ops)

    def _data(self) -> Info:
        # The attributes are the generator, the rest of the episode, and whatever others have set.
        attributes = dict(vars(self))
        data = {name: attributes.pop(f"_{name}")._asdict() for name in ("params", "state")}
        tapes = attributes.pop("_tapes", {}).items()
        data["tapes"] = [(token, [step._asdict() for step in tape]) for token, tape in tapes]
        data["arguments"] = attributes.pop("_arguments")
        for name in ("_codec", "_view", "_menu", "_dtype", "_starts"):  # derived, or only lent
            attributes.pop(name, None)
        return {**data, "attributes": attributes}

    def _load(self, data: Info, version: int) -> None:
        if version < 3:
            data = released_environment(self._row, data, version)
        for name, value in {"metadata": dict(self.metadata), **data["attributes"]}.items():
            setattr(self, name, value)
        self._arguments = dict(data["arguments"])
        self._params, self._state = Params(**data["params"]), State(**data["state"])
        self._use(self._codec_for(self._arguments["problem"]))
        if data["tapes"]:
            self._tapes = {key: [Decision(**step) for step in tape] for key, tape in data["tapes"]}


def _limits_of(actions: Space) -> list[list[float]]:
    """Exact ones, since boxes that are merely close count as equal. A menu never changes."""
    return [actions.low.tolist(), actions.high.tolist()] if isinstance(actions, Box) else []


def plain_seed(seed: int | None) -> int | None:
    """Gymnasium refuses NumPy's integers."""
    return int(seed) if isinstance(seed, np.integer) else seed


def refuse_options(options: Info | None) -> None:
    # Minari passes this option of its own on to the environment.
    if options and set(options) != {"minari_autoseed"}:
        raise ValueError(
            f"reset() takes no options, got {options!r}. Pass settings such as true_rate when "
            "you make the environment."
        )
