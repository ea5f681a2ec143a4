"""The benchmark: its protocol, its runs, where they run, and the report."""
