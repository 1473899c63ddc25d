"""The flags of the models benchmark."""

from dataclasses import dataclass

from schemas.models import MODELS
from schemas.settings import setting, whole_number

PARTS = ("large-groups", "colors", "changes")
BATCH_SIZE = 1000


@dataclass(frozen=True)
class ModelsBenchmark:
    full: bool = setting(False, "all of the real logs rather than three, and 5 million pairs rather than a tenth")
    parts: tuple[str, ...] = setting(PARTS, "the parts to run (default: all)", choices=PARTS, many=True)
    models: tuple[str, ...] = setting(MODELS[1:], "the models to measure (default: all)", choices=MODELS[1:], many=True)
    members: int = setting(100_000, "holders or leaves of the large group", parse=whole_number(10), metavar="N")
    pairs: int | None = setting(
        None, "pairs in the graph that changes (default: see --full)", parse=whole_number(10 * BATCH_SIZE), metavar="N"
    )
    degree: int = setting(10, "the mean degree of that graph", parse=int, choices=range(2, 42, 2), metavar="EVEN")
    batches: int = setting(1000, "batches of changes to time", parse=whole_number(1), metavar="N")
