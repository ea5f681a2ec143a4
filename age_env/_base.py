"""What every environment shares, single or batched: its arguments, its draws and its pickle."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, ClassVar, TypeAlias

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from age_env import _core as core
from age_env._aliases import released_environment
from age_env._checks import flag, positive_number, require_within
from age_env._codecs import Codec, RawCodec
from age_env._core import Params, State
from age_env._limits import END_NAME, TRUE_SHAPES, require_representable, warn_of_cut_risk
from age_env._ops import Ops, Size, V
from age_env._pickles import ByValue
from age_env._problem import PROBLEM_FIELDS, Problem, choose_problem, require_problem
from age_env._rendering import check_render_mode
from age_env._tape import Decision
from age_env._watch import Counted

Observation: TypeAlias = NDArray[Any]
DrawStart: TypeAlias = Callable[[np.random.Generator, Params, Size | None], tuple[Any, Any]]

# What `uniform_info` reports where there is nothing to report.
BLANK_INFO = {"failed": False, "duration": 0.0, "cost": 0.0, "discount": 1.0, "rate": 0.0}


class Setting:
    """A constructor's argument that may be assigned later. It holds from the next reset."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        return env._setting(self._name)

    def __set__(self, env: "BaseEnv", value: Any) -> None:
        env._assign(self._name, value)


class Fixed(Setting):
    """A constructor's argument whose assignment would otherwise have no effect, or half of one."""

    def __set__(self, env: "BaseEnv", value: Any) -> None:
        fix = f"Pass {self._name} when you make the environment."
        if self._name in ("scenario", *PROBLEM_FIELDS):
            fix = "Assign a whole Problem to `problem`."
        raise AttributeError(f"{self._name} cannot be assigned. {fix}")


class BaseEnv(Counted, ByValue):
    """`_arguments` and `_codec` are for the episodes to come, and `_params` for those that run."""

    problem, true_rate, true_shape = Setting(), Setting(), Setting()
    scenario, tail, uniform_info = Fixed(), Fixed(), Fixed()
    shape, planned_cost, failure_cost, discount_rate = Fixed(), Fixed(), Fixed(), Fixed()
    prior_b, prior_c, min_age = Fixed(), Fixed(), Fixed()

    _codec_type: ClassVar[type[Codec]] = RawCodec
    metadata: dict[str, Any]
    _params: Params
    _state: State
    _arguments: dict[str, Any]
    _problem: Problem  # that of `_params`
    _tapes: Mapping[Hashable, list[Decision]]  # of the ids that keep any
    _draws_problems = _started = False
    _draw_start: DrawStart | None = None

    def _set_up(
        self,
        problem: Problem | None,
        scenario: str | None,
        fields: Mapping[str, float | None],
        render_mode: str | None,
        uniform_info: bool,
        **arguments: object,
    ) -> None:
        """Take a constructor's arguments. `_configure` checks those that are passed by name."""
        self.metadata = dict(self.metadata)  # Gymnasium's batches write into it
        self.render_mode = check_render_mode(render_mode)
        self._uniform_info = flag("uniform_info", uniform_info)
        self._problem = self._first_problem(problem, scenario, fields)
        self._arguments = {**arguments, "problem": self._problem, "uniform_info": uniform_info}
        self._spaces = self._configure()
        self._params = self._with_true_shape(self._codec.params)
        self._stand_idle()

    def _first_problem(
        self, problem: Problem | None, scenario: str | None, fields: Mapping[str, float | None]
    ) -> Problem:
        return choose_problem(problem, scenario, **fields)

    def _stand_idle(self) -> None:
        """Set the spaces, and the state from before the first reset."""
        raise NotImplementedError

    def _configure(self) -> tuple[Box, Box]:
        """Check the arguments, and return the observation space and action space that they need."""
        problem = self._arguments["problem"]
        self._configure_codec(problem)
        warn_of_cut_risk(problem, self.tail, self._codec_type is RawCodec)
        return self._codec.spaces()

    def _configure_codec(self, problem: Problem, end_name: str = END_NAME) -> None:
        for name in ("true_rate", "true_shape"):
            if self._arguments[name] is not None:
                self._arguments[name] = positive_number(name, self._arguments[name])
        if self.true_shape is not None:
            require_within("true_shape", self.true_shape, TRUE_SHAPES, "Pass one within them.")
        self._use_codec_for(problem)
        require_representable(problem, self.true_shape or problem.shape, self._codec.end, end_name)

    def _use_codec_for(self, problem: Problem) -> None:
        self._codec = codec = self._codec_for(problem)
        self._env_id, self._dtype = codec.env_id, codec.dtype  # nearer at hand, for each step

    def _codec_for(self, problem: Problem) -> Codec:
        return self._codec_type(problem, self.tail)

    def _setting(self, name: str) -> Any:
        if name not in self._arguments:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return self._arguments[name]

    def _assign(self, name: str, value: Any) -> None:
        before = dict(vars(self))
        try:
            self._arguments = {**self._arguments, name: value}
            if name == "problem":
                require_problem(value)
                self._draws_problems = False
            (observations, actions), (held, acted) = self._configure(), self._spaces
            same_actions = np.array_equal([actions.low, actions.high], [acted.low, acted.high])
            if not same_actions or np.any(observations.high > held.high):
                raise ValueError(
                    f"this {name} needs other spaces, and agents and wrappers have read the old "
                    "ones. Make a new environment. The normalized, memory and family ids take any "
                    "problem."
                )
        except BaseException:
            self.__dict__ = before  # a refusal changes nothing
            raise

    def _with_true_shape(self, params: Params) -> Params:
        true_shape = self._arguments["true_shape"]
        return params if true_shape is None else params._replace(true_shape=true_shape)

    def _draw_starts_by(self, draw: DrawStart | None) -> None:
        """Have `draw` stand in for `core.draw_start` at each reset, until None restores that."""
        self._draw_start = draw

    def _draw_episodes(
        self, params: Params[V], random: np.random.Generator, ops: Ops[V], size: Size | None = None
    ) -> tuple[V, V, State[V]]:
        """The hidden rate, its Weibull scale and the first state."""
        gamma, clock = (self._draw_start or core.draw_start)(random, params, size)
        rate = self._arguments["true_rate"]
        if rate is None:
            rate = core.rate_of(params, gamma, ops)
        state = core.reset(self._env_id, params, clock, ops)
        return rate, core.scale_of(params, rate, ops), state

    def _data(self) -> dict[str, Any]:
        # The attributes are the generator, the rest of the episode, and whatever others have set.
        attributes = dict(vars(self))
        data = {name: attributes.pop(f"_{name}")._asdict() for name in ("params", "state")}
        tapes = attributes.pop("_tapes", {}).items()
        data["tapes"] = [(token, [step._asdict() for step in tape]) for token, tape in tapes]
        data["arguments"] = attributes.pop("_arguments")
        del attributes["_codec"], attributes["_env_id"], attributes["_dtype"]
        attributes.pop("_draw_start", None)  # it is lent for the length of one call
        return {**data, "attributes": attributes}

    def _load(self, data: dict[str, Any], version: int) -> None:
        if version == 1:
            data = released_environment(self._codec_type.env_id, data)
        for name, value in {"metadata": dict(self.metadata), **data["attributes"]}.items():
            setattr(self, name, value)
        self._arguments = dict(data["arguments"])
        self._params, self._state = Params(**data["params"]), State(**data["state"])
        self._use_codec_for(self._arguments["problem"])
        if data["tapes"]:
            self._tapes = {key: [Decision(**step) for step in tape] for key, tape in data["tapes"]}


def plain_seed(seed: Any) -> Any:
    """Gymnasium refuses NumPy's integers."""
    return int(seed) if isinstance(seed, np.integer) else seed


def refuse_options(options: dict[str, Any] | None) -> None:
    # Minari passes this option of its own on to the environment.
    if options and set(options) != {"minari_autoseed"}:
        raise ValueError(
            f"reset() takes no options, got {options!r}. Pass settings such as true_rate when "
            "you make the environment."
        )
