"""Old pickles of `SavedAgent` name a module below this one."""

import agents._aliases  # noqa: F401
