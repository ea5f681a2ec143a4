"""Old pickles of `Results` name a module below this one."""

import agents._aliases  # noqa: F401
