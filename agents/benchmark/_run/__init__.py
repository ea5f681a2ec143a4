"""Making runs: `plan` lists `jobs`, `processes` or `cluster` runs them, and `store` keeps them."""
