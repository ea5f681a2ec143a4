"""The procedures that Fox (1965) prints, in the unitless terms of `baselines._solver`."""
