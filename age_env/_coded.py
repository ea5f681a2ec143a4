"""The settings of an environment that a codec describes."""

from typing import ClassVar

from gymnasium.spaces import Box

from age_env._codecs import END_NAME, Codec, RawCodec
from age_env._limits import require_representable
from age_env._problem import Problem
from age_env._settings import Configurable
from age_env._tail import warn_of_cut_risk


class Coded(Configurable):
    """`_codec` is that of the episodes to come, and `_live_codec` that of the running ones."""

    _IN_FORCE: ClassVar = {**Configurable._IN_FORCE, "_live_codec": "_codec"}
    _codec_type: type[Codec]
    _live_codec: Codec

    def _configure(self) -> tuple[Box, Box]:
        spaces = self._configure_codec(self._codec_type, self.problem)
        warn_of_cut_risk(self.problem, self._tail, self._codec_type is RawCodec)
        return spaces

    def _configure_codec(self, codec_type: type[Codec], problem: Problem) -> tuple[Box, Box]:
        self._configure_items(problem)
        self._codec = codec_type(problem, self._tail)
        require_representable(problem, self._items.shape, self._codec.end, END_NAME)
        return self._codec.spaces()
