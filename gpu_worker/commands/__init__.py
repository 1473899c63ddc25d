"""The pool's commands, and what every command shares: dispatch by name, and errors as messages and exit statuses."""

import importlib.metadata
import os
import sys
from collections.abc import Callable, Mapping, Sequence

from gpu_worker.commands.allocator import share_one_heap
from schemas.errors import ChromastreamError, InputError
from schemas.flags import closest_name
from schemas.terminal import LOGGER, printable_lines, showing


def exit_status(command: Callable[[], int | None]) -> int:
    """Runs a command's body, and turns its end into a message and an exit status."""
    try:
        with showing(LOGGER):
            status = command()
        sys.stdout.flush()
    except ChromastreamError as error:
        return _fail(str(error), error.exit_status)
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _fail("out of memory")
    except KeyboardInterrupt:
        return 130
    return status or 0


def dispatch(program: str, commands: Mapping[str, str], argv: Sequence[str] | None) -> int:
    """Runs the command that `argv` names. `commands` gives the job of each module that has a `main(argv)`."""
    name, *arguments = (sys.argv[1:] if argv is None else argv) or [""]
    modules = {module.rpartition(".")[2]: module for module in commands}
    if name in modules:
        share_one_heap()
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
    elif closest := closest_name(request, list(jobs)):
        raise InputError(f"unknown command {request!r}; did you mean {closest}?")
    else:
        raise InputError(f"unknown command {request!r}\n{usage}" if request else f"name a command\n{usage}")


def _fail(message: str, status: int = 1) -> int:
    print("error:", printable_lines(message), file=sys.stderr)
    return status
