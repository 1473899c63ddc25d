"""Writes the one file that a command makes: whole, or not at all."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

from schemas.errors import InputError
from schemas.stored.whole_file import replacing
from schemas.terminal import LOGGER, printable


@contextmanager
def writing(name: str, what: str) -> Iterator[BinaryIO]:
    """A file that takes the place of `name` once it is complete. `-` is standard output."""
    if name == "-":
        yield sys.stdout.buffer
        return
    with ExitStack() as stack:
        try:
            file = stack.enter_context(replacing(name))
        except OSError as error:
            raise InputError(f"cannot write {name}: {error.strerror}") from error
        yield file
    LOGGER.info("Wrote %s to %s", what, printable(name))
