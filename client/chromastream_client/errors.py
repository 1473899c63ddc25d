"""The errors that a user can act on. They are raised where the cause is known, and printed without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager


class ChromastreamError(Exception):
    """The job failed. The message names the place, the cause and, where there is one, the way out."""

    exit_status = 1


class InputError(ChromastreamError, ValueError):
    """Wrong usage, or input that cannot be read."""

    exit_status = 2


class StartedOverError(InputError):
    """The changelog that a reader was following has been replaced by that of another run."""

    def __str__(self) -> str:
        return f"{self.args[0]} has been overwritten by a new run; drop what you have read, and read it from the start"


class BatchesMissingError(InputError):
    """Retention has removed batches that a reader asked for."""

    def __init__(self, place: object, wanted: int, found: int, cause: str) -> None:
        super().__init__(str(place), wanted, found, cause)

    def __str__(self) -> str:
        place, wanted, found, cause = self.args
        return (
            f"batches {wanted} to {found - 1} are missing from {place}, {cause}; "
            "start from the newest snapshot, as a new ColorView and `tail --colors` do, "
            f"or read on from batch {found} with `start` or --from-batch"
        )

    def without_snapshot(self) -> str:
        """The message for a reader that has already tried the newest snapshot."""
        place, wanted, found, cause = self.args
        return (
            f"batches {wanted} to {found - 1} are missing from {place}, {cause}, and no snapshot covers them. "
            "A run on a topic takes a new one when it starts, and within seconds if it is running; then try again"
        )


class DamagedError(InputError):
    """A stored file is missing, cut short or altered."""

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
    except (ValueError, LookupError, TypeError, RuntimeError, OSError) as error:
        raise DamagedError(place, f"it is not {what}") from error


def refuse_newer(place: object, found: int, known: int) -> None:
    if found > known:
        raise InputError(f"{place} has format {found}, and this release reads up to {known}; upgrade chromastream")
