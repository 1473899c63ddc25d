"""Reads the changelog of a Chromastream run, in a directory or on Kafka. Only the names here are public.

`ColorView` holds the current color of every vertex, and `read_changelog` gives each batch's changes.
"""

from typing import TYPE_CHECKING

from chromastream_client.errors import ChromastreamError
from chromastream_client.lazy_names import lazy_getattr

__all__ = ["Batch", "ChromastreamError", "ColorView", "read_changelog"]

if TYPE_CHECKING:
    from chromastream_client.batches import Batch
    from chromastream_client.locations import read_changelog
    from chromastream_client.view import ColorView
else:
    _HOMES = {"Batch": "batches", "ColorView": "view", "read_changelog": "locations"}
    __getattr__ = lazy_getattr(__name__, {name: f"{__name__}.{module}" for name, module in _HOMES.items()})

    def __dir__() -> list[str]:
        return __all__
