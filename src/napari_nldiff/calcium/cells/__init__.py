"""Finding cells in a movie, and telling their light apart."""
