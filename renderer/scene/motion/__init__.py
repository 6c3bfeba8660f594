"""Scenes that change with time: the states of their models, and the frames of a film that plays them."""
