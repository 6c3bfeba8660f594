"""Environment maps that are worked out on the host: a clear sky, and a map that is turned."""
