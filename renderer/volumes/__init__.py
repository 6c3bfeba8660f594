"""Volumes and pictures as neural fields: fitting an MLP to them, and decoding it at any level of blur."""
