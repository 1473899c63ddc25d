"""Reads a command's settings from its flags."""

import argparse
import dataclasses
import difflib
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn, TypeVar, get_type_hints

from schemas.errors import InputError

Settings = TypeVar("Settings")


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
        refuse_unknown([argument for argument in unknown if closest_name(argument, missing)], missing)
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
    closest = closest_name(unknown[0], known)
    hint = f"did you mean {closest}?" if closest else "see --help"
    raise InputError(f"unknown flag {unknown[0].partition('=')[0]}; {hint}")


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
            given[field.name] = tuple(values[field.name]) if field.metadata.get("many") else values[field.name]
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


def closest_name(argument: str, known: Sequence[str]) -> str | None:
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
