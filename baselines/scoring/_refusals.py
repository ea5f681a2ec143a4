"""Refusals that say which other tool can score the policy, so that callers can turn to it."""


class NeedsSimulate(ValueError):
    """The policy is random, depends on t, or is too rough for a grid."""


class NeedsPlay(ValueError):
    """The policy's age depends on more than the state that it is asked about."""
