"""The kinds of geometry. Each finds hits, and apart from that describes the surface at one. `dispatch` chooses."""
