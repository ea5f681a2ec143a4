"""Old pickles of `SavedAgent` and `VecEnvAdapter` name a module below this one."""

import agents._aliases  # noqa: F401
