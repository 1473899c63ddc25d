"""Logs as a source, and a directory as the changelog."""
