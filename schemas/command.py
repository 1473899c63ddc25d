"""Runs a command: reads its settings from the flags, and prints the errors that a user can act on."""

import argparse
import dataclasses
import difflib
import importlib
import importlib.metadata
import logging
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar, get_type_hints

from schemas.errors import ChromastreamError, InputError
from schemas.terminal import printable

Settings = TypeVar("Settings")

# The product's notices to the user all go through this logger; the root logger carries its libraries' noise.
NOTICES = logging.getLogger("chromastream")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see --help)")


def parse_settings(kind: type[Settings], argv: Sequence[str] | None, name: str, description: str | None) -> Settings:
    """The settings in `argv`. `kind` is a dataclass of `setting` fields, or of further such dataclasses."""
    settings, unknown = parse_known_settings(kind, argv, name, description)
    refuse_unknown(unknown, flag_names(kind))
    return settings


def parse_known_settings(
    kind: type[Settings], argv: Sequence[str] | None, name: str, description: str | None
) -> tuple[Settings, list[str]]:
    """The settings in `argv`, and the arguments that are none of them."""
    parser = _Parser(prog=f"chromastream {name}", description=description, allow_abbrev=False)
    for field in _fields(kind):
        _add_flag(parser, field)
    known = flag_names(kind)
    arguments = [_with_dashes(argument, known) for argument in (sys.argv[1:] if argv is None else argv)]
    values, unknown = parser.parse_known_args(arguments)
    missing = [_flag(field) for field in _fields(kind) if _is_required(field) and field.name not in values]
    if missing:
        refuse_unknown([argument for argument in unknown if _closest(argument, missing)], missing)
        parser.error(f"{' and '.join(missing)} must be given")
    return _build(kind, vars(values)), unknown


def flag_names(kind: type) -> list[str]:
    return [_flag(field) for field in _fields(kind) if not field.metadata["positional"]]


def first_positional(arguments: Sequence[str], kinds: Sequence[type]) -> int | None:
    """The index of the first argument that is neither a flag nor the value of one of these kinds' flags."""
    valued = [_flag(field) for kind in kinds for field in _fields(kind) if field.default is not False]
    for at, argument in enumerate(arguments):
        if not argument.startswith("-") and not (at and _with_dashes(arguments[at - 1], valued) in valued):
            return at
    return None


def refuse_unknown(unknown: Sequence[str], known: Sequence[str]) -> None:
    if not unknown:
        return
    if not unknown[0].startswith("-"):
        raise InputError(f"unexpected argument {unknown[0]!r} (see --help)")
    closest = _closest(unknown[0], known)
    hint = f"did you mean {closest}?" if closest else "see --help"
    raise InputError(f"unknown flag {unknown[0].partition('=')[0]}; {hint}")


def exit_status(command: Callable[[], int | None]) -> int:
    """Runs a command's body, and turns its end into a message and an exit status."""
    try:
        with _showing_notices():
            status = command()
        sys.stdout.flush()
    except ChromastreamError as error:
        _complain(str(error))
        return error.exit_status
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        _complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return 1
    except MemoryError:
        _complain("out of memory")
        return 1
    except KeyboardInterrupt:
        return 130
    return status or 0


def dispatch(program: str, commands: Mapping[str, str], argv: Sequence[str] | None) -> int:
    """Runs the command that `argv` names. `commands` gives the job of each module that has a `main(argv)`."""
    name, *arguments = (sys.argv[1:] if argv is None else argv) or [""]
    modules = {module.rpartition(".")[2]: module for module in commands}
    if name in modules:
        return importlib.import_module(modules[name]).main(arguments)
    return exit_status(lambda: _answer(program, {known: commands[module] for known, module in modules.items()}, name))


def _answer(program: str, jobs: Mapping[str, str], request: str) -> None:
    usage = "\n".join(
        [f"usage: {program} COMMAND [--help] ...", "", *(f"  {name:<10}{job}" for name, job in jobs.items())]
    )
    if request in ("-h", "--help"):
        print(usage)
    elif request == "--version":
        print("chromastream", importlib.metadata.version("chromastream"))
    elif closest := _closest(request, list(jobs)):
        raise InputError(f"unknown command {request!r}; did you mean {closest}?")
    else:
        raise InputError(f"unknown command {request!r}\n{usage}" if request else f"name a command\n{usage}")


@contextmanager
def _showing_notices() -> Iterator[None]:
    """Leaves the logger as it was, since a command may be called from a larger program."""
    handler, level, propagate = logging.StreamHandler(), NOTICES.level, NOTICES.propagate
    NOTICES.addHandler(handler)
    NOTICES.setLevel(logging.INFO)
    NOTICES.propagate = False
    try:
        yield
    finally:
        NOTICES.removeHandler(handler)
        NOTICES.setLevel(level)
        NOTICES.propagate = propagate


def _complain(message: str) -> None:
    print("error:", "\n".join(printable(line) for line in message.split("\n")), file=sys.stderr)


def _fields(kind: type) -> Iterator[dataclasses.Field[Any]]:
    types = get_type_hints(kind)
    for field in dataclasses.fields(kind):
        if dataclasses.is_dataclass(types[field.name]):
            yield from _fields(types[field.name])
        elif field.metadata:
            yield field


def _build(kind: Any, values: dict[str, Any]) -> Any:
    types = get_type_hints(kind)
    given = {}
    for field in dataclasses.fields(kind):
        if dataclasses.is_dataclass(types[field.name]):
            given[field.name] = _build(types[field.name], values)
        elif field.name in values:
            given[field.name] = tuple(values[field.name]) if field.metadata["many"] else values[field.name]
    return kind(**given)


def _flag(field: dataclasses.Field[Any]) -> str:
    return "--" + field.name.replace("_", "-")


def _is_required(field: dataclasses.Field[Any]) -> bool:
    return field.default is dataclasses.MISSING


def _with_dashes(argument: str, known: Sequence[str]) -> str:
    """Accepts Beam's spelling, `--batch_size`, for our flags too."""
    name, equals, value = argument.partition("=")
    dashed = name.replace("_", "-")
    return dashed + equals + value if dashed in known else argument


def _closest(argument: str, known: Sequence[str]) -> str | None:
    return next(iter(difflib.get_close_matches(argument.partition("=")[0], known, n=1)), None)


def _add_flag(parser: argparse.ArgumentParser, field: dataclasses.Field[Any]) -> None:
    flag = field.metadata

    def parse(text: str) -> Any:
        try:
            return flag["parse"](text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from error

    text = flag["help"]
    if not _is_required(field) and field.default not in (None, False, ()) and "default" not in text:
        text += f" (default: {field.default})"
    options: dict[str, Any] = {"help": text.replace("%", "%%"), "default": argparse.SUPPRESS}
    if field.default is False:
        options["action"] = "store_true"
    else:
        options |= {"type": parse, "metavar": flag["metavar"], "choices": flag["choices"]}
    if flag["many"]:
        options |= {"nargs": "+", "action": "extend"}
    parser.add_argument(field.name if flag["positional"] else _flag(field), **options)
