"""Scene files, before they are validated."""
