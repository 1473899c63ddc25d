"""The flags for runners whose workers are on other machines."""

from dataclasses import dataclass

from schemas.settings import setting


@dataclass(frozen=True)
class ClusterSettings:
    shared_dir: tuple[str, ...] = setting(
        (), "folders that the runner's workers mount at the same path as this machine", metavar="DIR", many=True
    )
