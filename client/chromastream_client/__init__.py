"""Reads the changelog of a Chromastream run, in a directory or on Kafka. Only the names here are public.

`ColorView` holds the current color of every vertex, and `read_changelog` gives each batch's changes.
"""

from chromastream_client.batches import Batch
from chromastream_client.errors import ChromastreamError
from chromastream_client.locations import read_changelog
from chromastream_client.view import ColorView

__all__ = ["Batch", "ChromastreamError", "ColorView", "read_changelog"]
