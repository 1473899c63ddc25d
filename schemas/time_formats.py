"""The ways in which dates are written, as regular expressions: the usual ones, and those of `--time-format`."""

import re

SPREADSHEET_DAYS = "excel"  # the time format for a spreadsheet's serial numbers: days since 30 December 1899

# Each pattern names its groups after the strftime codes. `first` and `second` are day and month, in either order.
_GAP = "[ \u00a0\u202f]"
_WEEKDAY = "(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
_MONTH = r"(?P<b>[a-z]{3,9})\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_HALF = r"(?P<p>[ap])\.?m\.?"
_OFFSET = r"(?P<sign>[+-])(?P<zh>\d\d?)(?::?(?P<zm>\d\d))?"
_ZONE = rf"(?:{_GAP}*(?:z|utc|gmt))?(?:{_GAP}*{_OFFSET}(?: [a-z]{{3,5}}| \([\w ]+\)|\[[\w/+-]+\])?)?"
_CLOCK = rf"(?P<H>\d\d?)[:.](?P<M>\d\d)(?:[:.](?P<S>\d\d)(?:[.,](?P<f>\d+))?)?(?:{_GAP}*{_HALF})?{_ZONE}"
_COMPACT_CLOCK = r"(?P<H>\d\d)(?:(?P<M>\d\d)(?:(?P<S>\d\d)(?:[.,](?P<f>\d+))?)?)?" + _ZONE
_AND_CLOCK = rf"(?:(?:[t_:]|,?{_GAP}+(?:at |- )?){_CLOCK})?"
_ON_WEEKDAY = rf"(?:{_WEEKDAY},? +)?"

YEAR_LAST = r"(?P<first>\d\d?)(?:[-/.] ?)(?P<second>\d\d?)(?:[-/.] ?(?P<Y>\d{4})|[/.](?P<y>\d\d))" + _AND_CLOCK
USUAL_PATTERNS = (
    r"(?P<Y>\d{4})[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)日?" + _AND_CLOCK,
    YEAR_LAST,
    rf"{_ON_WEEKDAY}{_DAY}\.?[-/ ]?{_MONTH},?[-/ ]?(?:(?P<Y>\d{{4}})|(?P<y>\d\d)){_AND_CLOCK}",
    rf"{_ON_WEEKDAY}{_MONTH}[- ]+{_DAY},?[- ](?P<Y>\d{{4}}){_AND_CLOCK}",
    rf"{_ON_WEEKDAY}{_MONTH} +{_DAY} {_CLOCK} (?P<Y>\d{{4}})",
    rf"(?P<Y>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}{_AND_CLOCK}",
    r"(?P<Y>\d{4})-?(?P<m>\d\d)-?(?P<d>\d\d)[t ]" + _COMPACT_CLOCK,
)

_CODES = {
    "Y": r"(?P<Y>\d{4})",
    "y": r"(?P<y>\d\d)",
    "j": r"(?P<j>\d{1,3})",
    "f": r"(?P<f>\d+)",
    "p": _HALF,
    "z": rf"(?:z|{_OFFSET})",
    "Z": "(?:z|utc|gmt)",
    "%": "%",
    **{code: rf"(?P<{code}>\d\d?)" for code in "mdHMS"},
    **dict.fromkeys("bB", _MONTH),
    **dict.fromkeys("aA", _WEEKDAY),
}
_SHORTHANDS = {"F": "%Y-%m-%d", "T": "%H:%M:%S", "R": "%H:%M", "D": "%m/%d/%y", "e": "%d", "I": "%H", "h": "%b"}


def checked_time_format(text: str) -> str:
    if text not in (SPREADSHEET_DAYS, "%s"):
        format_pattern(text)
    return text


def format_pattern(time_format: str) -> str:
    """The pattern for a strftime format. A time of day may follow a format that has only a date."""
    expanded = re.sub(r"%[-:]?(.)", lambda code: _SHORTHANDS.get(code[1], "%" + code[1]), time_format)
    parts = re.findall(r"%.?|\s+|.", expanded, re.DOTALL)
    codes = [part[1:] for part in parts if part.startswith("%")]
    if not codes or not set(codes) <= set(_CODES):
        known = " ".join(f"%{code}" for code in sorted({*_CODES, *_SHORTHANDS} - {"%"}, key=str.lower))
        raise ValueError(f"expected a format such as %d/%m/%Y, made of {known}, or excel; got {time_format!r}")
    # Fields that touch can only be told apart by their full width.
    pattern = "".join(_CODES[p[1:]] if p[0] == "%" else f"{_GAP}+" if p.isspace() else re.escape(p) for p in parts)
    if re.search(r"%[YymdHMS]%[YymdHMS]", expanded):
        pattern = pattern.replace(r"\d\d?)", r"\d\d)")
    if not set(codes) & set("HMSfpz"):
        pattern += _AND_CLOCK
    groups = re.findall(r"\(\?P<(\w+)>", pattern)
    if len(set(groups)) < len(groups):
        raise ValueError(f"{time_format!r} gives a part of the time twice (%m is the month, %M the minute)")
    return pattern
