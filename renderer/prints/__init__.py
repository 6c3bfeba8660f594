"""Predicting the appearance of colour 3D prints, and optimising their resins."""
