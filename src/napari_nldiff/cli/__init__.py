"""The `nldiff` command."""
