"""How surfaces scatter light. One material to a file; `dispatch` chooses among them.

All work in the shading frame: the normal is +z, and `outgoing`, which points back along the path, has z > 0.
`evaluate` gives the BSDF times the cosine of `incoming`, and the pdf with which `sample` picks that direction.
Both take the kernel's `Code` first, so that they can leave out what the scene does not use.
"""
