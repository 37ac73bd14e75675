"""The work on a recording, and its results, with no widget and no display."""
