"""Volumes and pictures as networks: fitting them, and decoding them at any level of blur."""
