"""Declares settings: each is one field of a frozen dataclass, which carries its default, its help and its parser."""

import dataclasses
import ipaddress
import math
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

REQUIRED: Any = dataclasses.MISSING

_MICROSECONDS = {
    "w": 604_800_000_000,
    "d": 86_400_000_000,
    "h": 3_600_000_000,
    "m": 60_000_000,
    "s": 1_000_000,
    "ms": 1_000,
    "us": 1,
}
_LONGEST_DURATION = 1000 * 366 * _MICROSECONDS["d"]


def setting(
    default: Any,
    help: str,
    *,
    parse: Callable[[str], Any] = str,
    metavar: str | None = None,
    choices: Sequence[Any] | None = None,
    many: bool = False,
    positional: bool = False,
) -> Any:
    """A field that is also a flag. A default of False makes a switch; `many` collects the values in a tuple."""
    flag = {"help": help, "parse": parse, "metavar": metavar, "choices": choices, "many": many}
    return dataclasses.field(default=default, metadata={**flag, "positional": positional})


def whole_number(minimum: int, maximum: int = 2**31 - 1) -> Callable[[str], int]:
    """A parser of whole numbers within bounds."""

    def parse(text: str) -> int:
        if not re.fullmatch(r"-?\d(_?\d){0,24}", text) or not minimum <= int(text) <= maximum:
            raise ValueError(f"expected a whole number from {minimum:,} to {maximum:,}, got {text!r}")
        return int(text)

    return parse


def parse_duration(text: str) -> int:
    """Microseconds in a duration such as `250ms` or `7d`. A bare number is seconds."""
    match = re.fullmatch(r"(\d+(?:\.\d*)?|\.\d+) ?(us|ms|[smhdw])?", text.strip())
    if not match:
        raise ValueError(f"expected a duration such as 250ms, 30s, 15m, 12h, 7d or 2w, got {text!r}")
    microseconds = int(Decimal(match[1]) * _MICROSECONDS[match[2] or "s"])
    if not 0 < microseconds <= _LONGEST_DURATION:
        raise ValueError(f"expected a duration from one microsecond to 1,000 years, got {text!r}")
    return microseconds


def format_duration(microseconds: int) -> str:
    """The duration in the largest unit that states it exactly."""
    unit = next(unit for unit, size in _MICROSECONDS.items() if microseconds % size == 0)
    return f"{microseconds // _MICROSECONDS[unit]}{unit}"


def share(maximum: float = 1) -> Callable[[str], float]:
    """A parser of numbers from 0 to `maximum`."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not 0 <= value <= maximum:
            raise ValueError(f"expected a number from 0 to {maximum:g}, got {text!r}")
        return value

    return parse


def is_remote(path: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", path) is not None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def on_or_off(text: str) -> bool:
    if text not in ("on", "off"):
        raise ValueError(f"expected on or off, got {text!r}")
    return text == "on"
