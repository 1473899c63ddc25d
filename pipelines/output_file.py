"""Writes the one file that a command makes: whole, or not at all."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from schemas.errors import InputError
from schemas.terminal import LOGGER, printable


@contextmanager
def writing(name: str, what: str) -> Iterator[BinaryIO]:
    """A file that takes the place of `name` once it is complete. `-` is standard output."""
    if name == "-":
        yield sys.stdout.buffer
        return
    path = Path(name)
    with ExitStack() as stack:
        try:
            # A pipe or a device cannot be replaced, and a directory is refused by being opened.
            in_place = path.exists() and not path.is_file()
            path = path if in_place else path.resolve()
            draft = path if in_place else path.with_name(f".{os.getpid()}.draft")
            path.parent.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(draft.open("wb"))
        except OSError as error:
            raise InputError(f"cannot write {name}: {error.strerror}") from error
        if not in_place:
            stack.callback(draft.unlink, missing_ok=True)
        yield file
        file.close()
        if not in_place:
            draft.replace(path)
    LOGGER.info("Wrote %s to %s", what, printable(name))
