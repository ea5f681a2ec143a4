"""The Bellman backup and the sweep that every exact solver shares.

Everything here is without units: time is in 1 / discount_rate and money in planned costs. A belief
is (z, c) with z = log(b / c), which is shape * log(typical life). Ages and risks are logarithms.
"""
