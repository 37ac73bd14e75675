"""The .nldiff file, which holds the work on a recording."""
