"""The shared, distance-2 and edge models, against their peers."""
