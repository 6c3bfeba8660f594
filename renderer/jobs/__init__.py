"""Stills, films and the bench: their samples are taken here or on a cluster, and kept in a checkpoint."""
