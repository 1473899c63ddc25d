"""The consumer library under its first name. It is `chromastream_client`, which can also be installed alone."""

from chromastream_client import ColorView, read_changelog

__all__ = ["ColorView", "read_changelog"]
