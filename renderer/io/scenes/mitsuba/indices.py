"""Indices of refraction, as numbers or by name."""

from renderer.core.problems import listing, quote
from renderer.io.scenes.mitsuba.plugins import Plugin

# fmt: off
INDICES = {
    "vacuum": 1.0, "helium": 1.000036, "hydrogen": 1.000132, "air": 1.000277, "carbon dioxide": 1.00045,
    "water": 1.333, "acetone": 1.36, "ethanol": 1.361, "carbon tetrachloride": 1.461, "glycerol": 1.4729,
    "benzene": 1.501, "silicone oil": 1.52045, "bromine": 1.661, "water ice": 1.31, "fused quartz": 1.458,
    "pyrex": 1.47, "acrylic glass": 1.49, "polypropylene": 1.49, "bk7": 1.5046, "sodium chloride": 1.544,
    "amber": 1.55, "pet": 1.575, "diamond": 2.419,
}
# fmt: on
"""Of refraction, by the names that Mitsuba knows."""


def index_of(plugin: Plugin, name: str, default: str) -> float:
    if plugin.has(name) and not isinstance(plugin.get(name), str):
        return plugin.positive(name)
    if (written := plugin.text(name, default).strip().lower()) in INDICES:
        return INDICES[written]
    try:
        if 0 < float(written) < 100:
            return float(written)
    except ValueError:
        pass
    raise plugin.error(name, f"is {quote(written)}, and should be a number or one of {listing(INDICES)}")
