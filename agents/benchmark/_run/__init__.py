"""Making runs.

`jobs` has the units of work, and `store` claims them in a results folder and keeps what they give.
`holding` has their locks and scratch folders. There are two ways in:

- `opening` is `open_run`, which does one job in the user's own process.
- `plan` turns a command into jobs, with `grid` for its settings. `processes` runs them here, and
  `cluster` runs them on Dask, where `shipping` carries their files.

For a user's agent, `own` describes it and `importing` loads its file. `project` says which files
are the user's, and `fingerprint` hashes those that a run reads. `settings` records the user's
settings.
"""
