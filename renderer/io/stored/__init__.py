"""Fieldtrace's own formats. Each has a version."""
