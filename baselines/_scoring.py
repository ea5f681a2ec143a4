"""Stored specs and pickles name modules under this one, so they import it first."""

import baselines._aliases  # noqa: F401
