"""Where light comes from. One kind to a file; `dispatch` chooses among them.

Every pdf is per solid angle at the lit point, and includes the probability that the light is picked at all.
"""
