"""The errors for a stored file that is damaged, or of a newer format."""

from collections.abc import Iterator
from contextlib import contextmanager

import msgspec

from schemas.errors import InputError


class DamagedError(InputError):
    remedy = "Put it back from a copy, or run again with --overwrite"

    def __init__(self, place: object, cause: str) -> None:
        super().__init__(str(place), cause)

    def __str__(self) -> str:
        return f"{self.damage}. {self.remedy}"

    @property
    def damage(self) -> str:
        return "{} is damaged: {}".format(*self.args)


@contextmanager
def reading(place: object, what: str) -> Iterator[None]:
    """Turns errors while parsing into a DamagedError: nonsense is damage, whatever its checksum says."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RuntimeError, OSError, msgspec.DecodeError) as error:
        raise DamagedError(place, f"it is not {what}") from error


def refuse_newer(place: object, found: int, known: int) -> None:
    if found > known:
        raise InputError(f"{place} has format {found}, and this release reads up to {known}; upgrade chromastream")
