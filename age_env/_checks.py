"""Argument checks whose errors name the argument and the fix."""

import math
from numbers import Integral, Real


def finite_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a number, got {value!r}. Pass an int or a float.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}. Pass an ordinary number.")
    return float(value)


def positive_number(name: str, value: object) -> float:
    number = finite_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above 0, got {number:g}. Pass a positive number.")
    return number


def non_negative_number(name: str, value: object) -> float:
    number = finite_number(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, got {number:g}. Pass 0 or more.")
    return number


def whole_number(name: str, value: object, *, most: int, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}.")
    if int(value) > most:
        raise ValueError(f"{name} is {int(value):,}, past the limit of {most:,}. Pass less.")
    return int(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be True or False, got {value!r}.")
    return value
