"""The parts of `baselines.advice`: the records, what they say of the model, and the cost curve."""
