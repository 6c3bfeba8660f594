"""Where light comes from. One kind to a file; `dispatch` chooses among them.

Densities are per solid angle at the lit point, and include the chance that the light is picked at all.
"""
