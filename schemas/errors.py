"""The errors that a user can act on. They are the client's own, so that one `except` catches those of both."""

from chromastream_client.errors import ChromastreamError, InputError

__all__ = ["ChromastreamError", "InputError"]
