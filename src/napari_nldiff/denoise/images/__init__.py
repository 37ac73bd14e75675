"""The automatic method for images and volumes."""
