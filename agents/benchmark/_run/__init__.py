"""Making runs.

`plan` turns a command into `jobs`, with `grid` for its settings and `own` for a user's file.
`processes` runs them here and `cluster` on Dask, and `store` keeps what they give.
"""
