"""What every layer needs, once."""
