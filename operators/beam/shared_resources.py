"""What a DoFn keeps open between bundles. A worker has several copies of it, and any of them may get the next one."""

import threading
import uuid
from collections import Counter
from typing import Generic, Protocol, TypeVar


class _Closable(Protocol):
    def close(self) -> None: ...


Thing = TypeVar("Thing", bound=_Closable)

_LOCK = threading.Lock()
_COPIES: Counter[str] = Counter()
_THINGS: dict[tuple[str, int], _Closable] = {}


class Kept(Generic[Thing]):
    """All copies of it in one process hold the same things, by key. The last copy to leave closes them."""

    def __init__(self) -> None:
        self._name = uuid.uuid4().hex

    def join(self) -> None:
        with _LOCK:
            _COPIES[self._name] += 1

    def leave(self) -> None:
        with _LOCK:
            _COPIES[self._name] -= 1
            if _COPIES[self._name]:
                return
        self.close()

    def get(self, key: int) -> Thing | None:
        return _THINGS.get((self._name, key))  # type: ignore[return-value]

    def take(self, key: int) -> Thing | None:
        """It is the caller's alone, until it is put back."""
        return _THINGS.pop((self._name, key), None)  # type: ignore[return-value]

    def put(self, key: int, thing: Thing) -> None:
        if other := self.take(key):
            other.close()
        _THINGS[self._name, key] = thing

    def close(self) -> None:
        for name, key in list(_THINGS):
            if name == self._name and (thing := self.take(key)):
                thing.close()
