"""A changelog in a directory."""
