"""Proving a device against the CPU, in a process of its own, so that a driver that crashes takes nothing with it."""
