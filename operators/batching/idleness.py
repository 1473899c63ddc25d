"""Event time that runs on with the clock while a live source has no events, so that lifetimes end."""

from dataclasses import dataclass

from schemas.events import NO_TIME

_STEPS_PER_LIFETIME = 100
_SHORTEST_STEP = 250_000


@dataclass(frozen=True)
class IdleClock:
    """The event time, and the clock at which the source fell silent. All times are microseconds."""

    timeout: int
    step: int  # between idle batches
    event_time: int = NO_TIME
    silent_since: int | None = None
    told: int = NO_TIME  # the last time that an idle batch was asked for

    @classmethod
    def of(cls, timeout: int, edge_ttl: int, event_time: int | None) -> "IdleClock":
        step = max(edge_ttl // _STEPS_PER_LIFETIME, _SHORTEST_STEP)
        return cls(timeout, step, NO_TIME if event_time is None else event_time)

    def interrupted(self, clock: int, newest: int) -> "IdleClock":
        """The clock after events up to the time `newest`, or after a moment at which there may have been some."""
        return IdleClock(self.timeout, self.step, max(self.event_time, self.told, newest), clock)

    def due(self, clock: int) -> int | None:
        """The event time of an idle batch, if one is due."""
        if self.event_time == NO_TIME or self.silent_since is None or clock - self.silent_since < self.timeout:
            return None
        time = self.event_time + clock - self.silent_since
        return time if time >= self.told + self.step else None
