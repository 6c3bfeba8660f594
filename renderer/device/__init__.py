"""Choosing and starting a back end; its buffers, their lifetime, and launches."""
