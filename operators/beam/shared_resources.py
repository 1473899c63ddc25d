"""A per-process cache of what a DoFn keeps open between bundles, any of whose copies may get the next bundle."""

import threading
import uuid
from collections import Counter
from typing import Any, Generic, Protocol, TypeVar


class _Closable(Protocol):
    def close(self) -> None: ...


Resource = TypeVar("Resource", bound=_Closable)

_LOCK = threading.Lock()
_COPIES: Counter[str] = Counter()
_RESOURCES: dict[tuple[str, int], Any] = {}


class SharedResources(Generic[Resource]):
    """Open resources by key, shared by all copies of this object in a process. The last to leave closes them."""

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

    def get(self, key: int) -> Resource | None:
        return _RESOURCES.get((self._name, key))

    def all(self) -> dict[int, Resource]:
        return {key: resource for (name, key), resource in _RESOURCES.copy().items() if name == self._name}

    def take(self, key: int) -> Resource | None:
        """Removes a resource, for the caller's use alone until it is put back."""
        return _RESOURCES.pop((self._name, key), None)

    def put(self, key: int, resource: Resource) -> None:
        if other := self.take(key):
            other.close()
        _RESOURCES[self._name, key] = resource

    def close(self) -> None:
        for key in self.all():
            if resource := self.take(key):
                resource.close()
