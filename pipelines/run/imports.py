"""Makes the large imports of a run cheaper, for itself and for the threads that work meanwhile."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH_SECONDS = 0.0002


@contextmanager
def importing(module: str) -> Iterator[None]:
    """The context in which to import a module that brings many lasting objects, as Beam does.

    The garbage collector would spend a third of a second on them. And an import holds the interpreter's lock, for
    which a thread that comes back from native code would wait 5 ms each time.
    """
    is_first, usual_seconds = module not in sys.modules, sys.getswitchinterval()
    gc.disable()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(usual_seconds)
        if is_first:
            gc.freeze()
        gc.enable()
