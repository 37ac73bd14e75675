"""From files to layers."""
