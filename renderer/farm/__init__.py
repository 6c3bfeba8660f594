"""Long jobs: pictures whose samples are taken here or on a cluster, and kept in a checkpoint."""
