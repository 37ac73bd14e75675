"""The automatic method for traces."""
