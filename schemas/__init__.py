"""The formats that cross a boundary, and the settings: events, the changelog, stored state and flags."""
