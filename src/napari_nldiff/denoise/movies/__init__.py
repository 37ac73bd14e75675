"""The automatic method for movies."""
