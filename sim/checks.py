"""Checks on the numbers in a model, which may come from a file and so be of any type."""

from numbers import Integral, Real

from queuewatch.detectors.errors import InputError

# Far beyond any real rate or time, and small enough that products of a few cannot overflow.
LARGEST = 1e15
SMALLEST = 1e-15


def check_number(name: str, value: object, least: float = 0, most: float = LARGEST) -> None:
    """Refuse anything but a number from `least` to `most`."""
    _check(name, value, Real, "a number", least, most)


def check_positive(name: str, value: object) -> None:
    """Refuse anything but a number above zero."""
    _check(name, value, Real, "a number", SMALLEST, LARGEST)


def check_count(name: str, value: object, least: int = 0, most: float = LARGEST) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    _check(name, value, Integral, "a whole number", least, most)


def _check(name: str, value: object, kind: type, noun: str, least: float, most: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not isinstance(value, kind):
        raise InputError(f"{name} must be {noun}, not {value!r}")
    if value < least:
        bound = "above 0" if least == SMALLEST and value <= 0 else f"at least {least:g}"
        raise InputError(f"{name} must be {bound}, not {value}")
    if not value <= most:
        raise InputError(f"{name} must be {noun} no larger than {most:g}, not {value}")
