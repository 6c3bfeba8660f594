"""A digest of what is in a scene, which does not depend on where its files are."""

import dataclasses
import hashlib
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import BaseModel

from renderer.core.arrays import to_numpy
from renderer.scene.shapes import Analytic

UNSEEN = ("name", "history")
OPTIONAL = ("medium", "transmission", "transmission_texture", "is_thin", "range")
"""These count only where they are set, since stored solutions have fingerprints without them."""


def digest(*values: Any) -> str:
    """Of numbers, arrays and the dataclasses that hold them."""
    hashed, seen = hashlib.sha256(), {}

    def feed(value: Any) -> None:
        if isinstance(value, np.ndarray):
            if id(value) not in seen:  # instances and materials share their arrays
                seen[id(value)] = value, hashlib.sha256(np.ascontiguousarray(value).data).digest()
            hashed.update(seen[id(value)][1] + f"{value.shape}{value.dtype}".encode())
        elif isinstance(value, Analytic):
            feed(None if value.kind == "sphere" else value.kind)  # as stored digests have the sphere
        elif dataclasses.is_dataclass(value) or isinstance(value, BaseModel):
            cached = [name for name, member in vars(type(value)).items() if isinstance(member, cached_property)]
            own = {name: item for name, item in vars(value).items() if name not in (*UNSEEN, *cached)}
            feed([item for name, item in own.items() if name not in OPTIONAL or item])
        elif hasattr(value, "state_dict"):  # a torch module
            feed([repr(value), *(to_numpy(tensor) for tensor in value.state_dict().values())])
        elif isinstance(value, list | tuple):
            hashed.update(f"[{len(value)}".encode())
            for item in value:
                feed(item)
        else:
            hashed.update(f"{value!r},".encode())

    feed(values)
    return hashed.hexdigest()[:32]
