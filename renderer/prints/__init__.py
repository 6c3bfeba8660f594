"""Predicting the appearance of colour 3D prints, which subsurface scattering blurs, and optimising their resins."""
