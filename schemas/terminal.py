"""Text for a terminal: the product's logger, and the escaping of users' text."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from chromastream_client.logger import LOGGER as LOGGER
from chromastream_client.logger import say_once as say_once

# Control characters, line separators, the marks that reorder text, and bytes that were not text at all.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# What a spreadsheet would evaluate, also in full-width signs. A leading ' is marked too, so the mark can be undone.
FORMULA = re.compile(r"(?!-\d+\Z)(?:['\t\r\n]|[\s\x00-\x1f]*[=+\-@＝＋－＠])")


def printable(text: str) -> str:
    """The text on one line, with each character that a terminal would act on spelled as an escape."""
    return UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode("ascii"), text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


@cache
def warn_once(message: str) -> None:
    LOGGER.warning("%s", message)


@contextmanager
def showing(logger: logging.Logger, form: str = "%(message)s") -> Iterator[None]:
    """Prints what a logger logs, from INFO up. It is then left as it was, since a larger program may own it."""
    handler, level, propagate = logging.StreamHandler(), logger.level, logger.propagate
    handler.setFormatter(_PrintableFormatter(form))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


class _PrintableFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable_lines(super().format(record))
