"""Volumes as networks, and the appearance of prints."""
