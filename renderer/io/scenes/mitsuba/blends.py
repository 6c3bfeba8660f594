"""Masks and mixes of materials. Here a mix holds the keys of its two materials, and a texture is a `Lookup`."""

from collections.abc import Callable, Iterator

from renderer.io.scenes.draft import Draft, Keys

BLACK: Keys = {"type": "diffuse", "color": 0.0}
GREY: Keys = {"type": "diffuse", "color": 0.5}
NULL: Keys = {"type": "boundary"}


def leaves(keys: Keys) -> Iterator[Keys]:
    if keys["type"] != "mix":
        yield keys
    for inner in keys.get("materials", ()):
        yield from leaves(inner)


def with_leaves(keys: Keys, change: Callable[[Keys], Keys]) -> Keys:
    if keys["type"] != "mix":
        return change(keys)
    return keys | {"materials": [with_leaves(inner, change) for inner in keys["materials"]]}


def is_glass(keys: Keys) -> bool:
    """Whether light passes into a solid."""
    return (keys["type"] == "glass" or bool(keys.get("transmission"))) and not keys.get("thin")


def masked(draft: Draft, keys: Keys, mask: Keys) -> Keys:
    if "alpha_texture" in keys and "alpha_texture" in mask:
        draft.approximate("a mask within a mask as the outer one")
    return keys if keys is NULL else keys | mask | {"alpha": keys.get("alpha", 1) * mask["alpha"]}


def mixed(draft: Draft, first: Keys, second: Keys, share: Keys) -> Keys:
    """A mix has its own alpha, so that of its parts moves out to it."""
    weight, texture = share["weight"], share.get("weight_texture")
    if not texture and weight in (0, 1):
        return second if weight else first
    if first is NULL:
        return masked(draft, second, {"alpha": weight} | ({"alpha_texture": texture} if texture else {}))
    if second is NULL and texture:
        gain = weight * texture.keys.get("gain", 1)
        return masked(draft, first, {"alpha": 1.0, "alpha_texture": texture.changed(gain=-gain, bias=1.0)})
    if second is NULL:
        return masked(draft, first, {"alpha": 1 - weight})
    keys = {"type": "mix", "materials": [_opaque(first), _opaque(second)]} | share
    if "alpha" not in first and "alpha" not in second:
        return keys
    mask = next((part["alpha_texture"] for part in (first, second) if "alpha_texture" in part), None)
    if texture or first.get("alpha_texture") is not second.get("alpha_texture"):
        draft.approximate("masks within a blend as one mask")
    alpha = (1 - weight) * first.get("alpha", 1) + weight * second.get("alpha", 1)
    keys |= {} if texture else {"weight": weight * second.get("alpha", 1) / (alpha or 1)}
    return keys | {"alpha": min(alpha, 1.0)} | ({"alpha_texture": mask} if mask else {})


def _opaque(keys: Keys) -> Keys:
    return {key: value for key, value in keys.items() if key not in ("alpha", "alpha_texture")}
