"""Reads keyword arguments, which are the flags of `run`, into the settings that those flags fill."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import Field, dataclass, fields, replace
from datetime import timedelta
from typing import Any

from gpu_worker.settings import ColoringSettings
from gpu_worker.workers import check_settings
from schemas.batching import BatchSettings
from schemas.errors import ChromastreamError, InputError
from schemas.flags import closest_name
from schemas.graph import GraphSettings
from schemas.log_settings import ROLES, LogSettings

Columns = str | Mapping[str, Any] | Sequence[Any]

_KINDS = (ColoringSettings, GraphSettings, LogSettings, BatchSettings)
_ONLY_FOR_A_PIPELINE = ("pool", "pool_token_file", "pool_ca", "pool_timeout", "max_wait")
_FLAGS: dict[str, Field[Any]] = {
    field.name: field
    for kind in _KINDS
    for field in fields(kind)
    if field.metadata and field.name not in _ONLY_FOR_A_PIPELINE
}
KEYWORDS = tuple(_FLAGS)


class KeywordError(InputError, TypeError):
    """A keyword argument that is not known."""


@dataclass(frozen=True)
class Keywords:
    given: dict[str, Any]  # each as the text of its flag, or as the truth of a switch
    coloring: ColoringSettings
    graph: GraphSettings
    log: LogSettings
    batching: BatchSettings


def read_keywords(given: Mapping[str, Any], known: Collection[str] = KEYWORDS) -> Keywords:
    """The settings for these keyword arguments. None stands for the default."""
    for name in given:
        if name not in known:
            closest = closest_name(name, list(known))
            hint = f"did you mean {closest}?" if closest else f"the keywords are {', '.join(known)}"
            raise KeywordError(f"unknown keyword {name!r}; {hint}")
    texts = {name: _as_flag(name, value) for name, value in given.items() if value is not None}
    values = {name: _parse(name, text) for name, text in texts.items()}
    keywords = Keywords(texts, *(_filled(kind, values) for kind in _KINDS))
    with flags_as_keywords():
        check_settings(keywords.coloring, keywords.graph)
    return keywords


def with_columns(log: LogSettings, columns: Columns | None) -> LogSettings:
    return log if columns is None else replace(log, columns=_parse("columns", _as_flag("columns", columns)))


@contextmanager
def flags_as_keywords() -> Iterator[None]:
    """Rewords the errors of code that is shared with the commands, so that `--model edge` reads `model="edge"`."""
    try:
        yield
    except ChromastreamError as error:
        if len(error.args) == 1:  # others make their message from its parts
            error.args = (with_keywords(str(error.args[0])),)
        raise


def with_keywords(message: str) -> str:
    return re.sub(r"--([a-z][a-z-]*[a-z])(?: (\S*[^\s;,.)]))?", _as_keyword, message)


def _filled(kind: type, values: Mapping[str, Any]) -> Any:
    return kind(**{field.name: values[field.name] for field in fields(kind) if field.name in values})


def _as_keyword(flag: re.Match[str]) -> str:
    name, word = flag[1].replace("-", "_"), flag[2] or ""
    if name not in _FLAGS:
        return flag[0]
    if word.isdigit():
        return f"{name}={word}"
    if word in (_FLAGS[name].metadata["choices"] or ()) or word == "excel" or re.search("[,=%]", word):
        return '{}="{}"'.format(name, word.strip("'"))
    return f"{name}={'True' * (_FLAGS[name].default is False)} {word}".rstrip()


def _as_flag(name: str, value: Any) -> str | bool:
    if _FLAGS[name].default is False:
        if value not in (True, False):
            raise InputError(f"{name} must be True or False, not {value!r}")
        return bool(value)
    if name == "columns" and not isinstance(value, str):
        return _columns_flag(value)
    if name == "header" and isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, timedelta):
        return f"{value // timedelta(microseconds=1)}us"
    return str(value)


def _columns_flag(columns: Any) -> str:
    """A mapping gives each role its column's name. A sequence has the roles by position, or the names of the ends."""
    if not isinstance(columns, Mapping):
        listed = [str(each) for each in columns] if isinstance(columns, Collection) else []
        if {"src", "dst"} <= {*listed} <= {*ROLES, "_"}:
            return ",".join(listed)
        if len(listed) != 2:
            raise InputError(f'columns must be like {{"src": "from", "dst": "to"}} or ("from", "to"), not {columns!r}')
        columns = dict(zip(("src", "dst"), listed, strict=True))
    # A comma would end the name, and names are also matched without their punctuation.
    return ",".join(f"{role}={str(name).replace(',', ' ')}" for role, name in columns.items())


def _parse(name: str, text: str | bool) -> Any:
    if isinstance(text, bool):
        return text
    flag = _FLAGS[name].metadata
    try:
        value = flag["parse"](text)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if flag["choices"] and value not in flag["choices"]:
        raise InputError(f"{name}: expected one of {', '.join(map(str, flag['choices']))}, got {text!r}")
    return value
