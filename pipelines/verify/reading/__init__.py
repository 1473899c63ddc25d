"""Brings each batch of a changelog together with its events, and checks the form of both on the way."""
