"""Notices a user's own module that hides one of our top-level packages, whose names are common ones."""

import sys
import warnings
from importlib.util import find_spec
from pathlib import Path

_NEEDED = ("schemas", "gpu_worker", "operators")
_FOR_THE_COMMANDS = "pipelines"


def check_packages() -> None:
    """Raises ImportError where a package that the library needs is hidden, and warns where only the commands are."""
    for name in _NEEDED:
        if file := _hiding(name):
            raise ImportError(
                f"{file} hides chromastream's own package `{name}`; rename it, or move it into a package. "
                "To only read colors, import chromastream_client, which needs no such name",
                name=name,
                path=file,
            )
    if file := _hiding(_FOR_THE_COMMANDS):
        message = (
            f"{file} hides chromastream's own package `{_FOR_THE_COMMANDS}`, so run its commands as `chromastream`"
        )
        warnings.warn(message, stacklevel=3)


def _hiding(name: str) -> str | None:
    """The file that `import name` would give, unless that is ours: the package beside this one."""
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        origin = spec.origin if (spec := find_spec(name)) else None
    ours = Path(__file__).parents[1] / name / "__init__.py"
    return origin if origin and Path(origin).resolve() != ours.resolve() else None
