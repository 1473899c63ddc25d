"""Puts a source's events in order, drops repeats, and cuts batches."""
