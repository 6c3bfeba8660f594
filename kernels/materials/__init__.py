"""How surfaces scatter light. One material to a file; `dispatch` chooses among them.

All of them work in a frame where the normal is +z and `outgoing`, which points back along the path, has z > 0.
`evaluate` gives the BSDF times the cosine of `incoming`, and the density with which `sample` picks that direction.
"""
