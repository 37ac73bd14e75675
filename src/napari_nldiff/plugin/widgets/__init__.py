"""The two dock widgets and their parts. Only this package imports Qt."""
