"""Radiosity with incremental supervised growing cell structures (ISGCS), after Bohn's dissertation."""
