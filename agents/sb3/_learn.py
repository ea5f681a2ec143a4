from agents._learners.library import _Recurrent  # noqa: F401
