"""The pool's names, which `verify` works with, as the user wrote them."""

from collections.abc import Sequence

from schemas.models import BETWEEN_ENDS, TASK_PREFIX

# What a member must differ from.
NEIGHBOR = {
    "vertex": "neighbor",
    "distance-2": "vertex within two hops",
    "shared": "conflicting task",
    "edge": "adjacent edge",
}
MEMBERS = {"vertex": "vertices", "distance-2": "vertices", "shared": "tasks", "edge": "edges"}


def spelled(model: str, name: str) -> str:
    """What a name stands for: `vertex 'a'`, `task 'a'`, `resource 'a'` or `edge 'a' - 'b'`."""
    if model == "shared" and not name.startswith(TASK_PREFIX):
        return f"resource {name[len(TASK_PREFIX) :]!r}"
    return spelled_key(model, key_of(model, name))


def spelled_key(model: str, key: Sequence[object]) -> str:
    """The same for the key columns of a changelog's row."""
    kind = "edge" if len(key) == 2 else "task" if model == "shared" else "vertex"
    return f"{kind} {' - '.join(map(repr, key))}"


def key_of(model: str, name: str) -> tuple[str, ...]:
    """A member's name as the key columns of a changelog's row."""
    if model == "edge":
        return tuple(name.split(BETWEEN_ENDS, 1))
    return (name.removeprefix(TASK_PREFIX) if model == "shared" else name,)
