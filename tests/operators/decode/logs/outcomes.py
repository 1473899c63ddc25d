"""Reads a log as a user would: with no flags first, and then with each flag that a warning or a refusal offers."""

import logging
import re
import shlex
from dataclasses import dataclass, field

from schemas.errors import InputError
from schemas.events import Op
from schemas.terminal import LOGGER
from tests.operators.decode.logs.reading import tables


@dataclass
class Outcome:
    vertices: set = field(default_factory=set)
    edges: set = field(default_factory=set)
    times: list = field(default_factory=list)
    warnings: list = field(default_factory=list)
    refusal: str = ""

    @property
    def counts(self):
        return len(self.vertices), len(self.edges)

    @property
    def said(self):
        return "\n".join([*self.warnings, self.refusal]).strip()

    @property
    def advice(self):
        """The settings for each flag that was named with a value."""
        flags = re.findall(r"--(columns|header|separator)[ =]('[^']*'|(?:yes|no)\b|[^\s']*src[^\s;]*)", self.said)
        return [{flag: shlex.split(value)[0].rstrip(",")} for flag, value in flags if "NAME" not in value]


def outcome(*contents, **settings):
    result, handler = Outcome(), logging.Handler(logging.WARNING)
    handler.emit = lambda record: result.warnings.append(record.getMessage())
    LOGGER.addHandler(handler)
    try:
        events, _ = tables(*contents, **settings)
    except InputError as error:
        result.refusal = str(error)
        return result
    finally:
        LOGGER.removeHandler(handler)
    result.times = events["time"].to_pylist()
    for src, dst, op in zip(*(events[name].to_pylist() for name in ("src", "dst", "op")), strict=True):
        if op == Op.INSERT_VERTEX:
            result.vertices.add(src)
        elif op == Op.INSERT and src != dst:
            result.edges.add(frozenset((src, dst)))
        else:
            result.edges.discard(frozenset((src, dst)))
    result.vertices.update(*result.edges)
    return result


def leads_to(content, is_right):
    """Whether the log is read rightly, at once or with a flag that is offered."""
    first = outcome(content)
    return is_right(first) or any(is_right(outcome(content, **settings)) for settings in first.advice)
