"""The values that elements spell out: numbers, vectors, transforms and colours."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from renderer.core.color import srgb_to_linear
from renderer.core.problems import quote
from renderer.io.scenes.mitsuba.markup import Element
from renderer.io.scenes.spectra import blackbody

LARGEST = 1e30
_IDENTITY = np.eye(4)


@dataclass(frozen=True)
class Spectrum:
    """Its colour depends on whether it is light or a reflectance."""

    wavelengths: np.ndarray
    values: np.ndarray


def parse_numbers(text: str) -> list[float]:
    """Raises ValueError with the cause."""
    found = []
    for word in text.replace(",", " ").split():
        try:
            found.append(float(word))
        except ValueError:
            found.append(math.nan)
        if not abs(found[-1]) <= LARGEST:
            raise ValueError(f"{quote(word)} is not a usable number")
    return found


def numbers(element: Element, text: str, *counts: int) -> list[float]:
    try:
        found = parse_numbers(text)
    except ValueError as error:
        raise element.error(str(error)) from None
    if counts and len(found) not in counts:
        wanted = "one number" if counts == (1,) else f"{' or '.join(map(str, counts))} numbers"
        raise element.error(f"<{element.tag}> needs {wanted}, and has {quote(text)}")
    return found


def number(element: Element, attribute: str = "value") -> float:
    return numbers(element, element.need(attribute), 1)[0]


def integer(element: Element) -> int:
    if (value := number(element)) != int(value):
        raise element.error(f"{quote(element.need('value'))} is not a whole number")
    return int(value)


def boolean(element: Element) -> bool:
    if (text := element.need("value").strip().lower()) not in ("true", "false"):
        raise element.error(f"{quote(text)} should be true or false")
    return text == "true"


def vector(element: Element, default: float = 0.0) -> np.ndarray:
    if "value" not in element.attributes:
        return np.array([number(element, axis) if axis in element.attributes else default for axis in "xyz"])
    if element.attributes.keys() & set("xyz"):
        raise element.error(f"<{element.tag}> has both `value` and `x`, `y` or `z`")
    return np.ones(3) * numbers(element, element.need("value"), 1, 3)


def rgb(element: Element) -> np.ndarray:
    """Of <rgb> or <srgb>."""
    if re.fullmatch(r"#[\da-fA-F]{6}", text := element.need("value").strip()):
        color = np.frombuffer(bytes.fromhex(text[1:]), np.uint8) / 255
    else:
        color = np.ones(3) * numbers(element, text, 1, 3)
    return srgb_to_linear(color) if element.tag == "srgb" else color


def black_body(element: Element) -> np.ndarray:
    kelvin = numbers(element, element.need("temperature").strip().rstrip("kK"), 1)[0]
    return blackbody(kelvin) * (number(element, "scale") if "scale" in element.attributes else 1)


def spectrum(element: Element, version: int) -> Spectrum | np.ndarray:
    if ":" not in (text := element.need("value")):
        found = numbers(element, text, 1, 3)
        # As light, a flat spectrum is slightly pink in Mitsuba 3. Before, it stood for white.
        is_flat = len(found) == 1 and version >= 3
        return Spectrum(np.array([300.0, 900.0]), np.repeat(found, 2)) if is_flat else np.ones(3) * found
    pairs = [
        numbers(element, word.replace(":", " "), 2)
        for word in ":".join(map(str.strip, text.split(":"))).replace(",", " ").split()
    ]
    wavelengths, values = np.transpose(pairs)
    if (np.diff(wavelengths) < 0).any():
        raise element.error("the wavelengths should rise")
    return Spectrum(wavelengths, values)


def perpendiculars(normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frame around a unit vector that Mitsuba uses (Duff et al. 2017)."""
    x, y, z = normal
    sign = math.copysign(1, z)
    a = -1 / (sign + z)
    return np.array([1 + sign * x * x * a, sign * x * y * a, -sign * x]), np.array([x * y * a, sign + y * y * a, -y])


def affine(linear: ArrayLike = 1.0, translation: ArrayLike = 0.0) -> np.ndarray:
    """(4, 4), from a (3, 3) matrix or the factors of a scaling."""
    matrix, linear = _IDENTITY.copy(), np.asarray(linear)
    matrix[:3, :3], matrix[:3, 3] = linear if linear.ndim == 2 else matrix[:3, :3] * linear, translation
    return matrix


def transform(element: Element, version: int) -> np.ndarray:
    """Each step applies after those above it."""
    matrix = _IDENTITY.copy()
    for step in element.children:
        matrix = _step(step, version) @ matrix
        if not abs(matrix).max() <= LARGEST:
            raise step.error("the transform grows too large")
    return matrix


def _step(step: Element, version: int) -> np.ndarray:
    if (tag := step.tag.lower()) == "translate":
        return affine(translation=vector(step))
    if tag == "scale":
        return affine(vector(step, default=1.0))
    if tag == "rotate":
        return _rotation(step, version)
    if tag == "lookat":
        return _look_at(step)
    if tag != "matrix":
        raise step.error(f"{quote(step.tag)} cannot stand in a <transform>")
    if len(found := np.array(numbers(step, step.need("value"), 9, 16))) == 9:
        return affine(found.reshape(3, 3))
    if abs(found[12:] - _IDENTITY[3]).max() > 1e-4:
        raise step.error("a matrix is written row by row, and its last row should be 0 0 0 1")
    return affine(found.reshape(4, 4)[:3, :3], found[3:12:4])


def _rotation(step: Element, version: int) -> np.ndarray:
    axis, angle = vector(step).tolist(), math.radians(number(step, "angle"))
    if not (length := math.hypot(*axis)):
        raise step.error("the axis of a rotation should not be zero")
    # From version 2 on, Mitsuba takes the axis as it is, so one of another length than 1 also stretches.
    x, y, z = axis = [part / length for part in axis] if version < 2 else axis
    cosine, sine = round(math.cos(angle), 15), round(math.sin(angle), 15)
    turn = [[cosine, -sine * z, sine * y], [sine * z, cosine, -sine * x], [-sine * y, sine * x, cosine]]
    return affine([[turn[i][j] + (1 - cosine) * axis[i] * axis[j] for j in range(3)] for i in range(3)])


def _look_at(step: Element) -> np.ndarray:
    origin, target = (np.array(numbers(step, step.need(name), 3)) for name in ("origin", "target"))
    if not (distance := np.linalg.norm(target - origin)):
        raise step.error("<lookat> has the same `origin` and `target`")
    forward, up = (target - origin) / distance, np.array(numbers(step, step.attributes.get("up") or "0 0 0", 3))
    left = np.cross(up if up.any() else perpendiculars(forward)[0], forward)
    if not (length := np.linalg.norm(left)):
        raise step.error("<lookat> looks along its own `up`")
    return affine(np.column_stack([left / length, np.cross(forward, left / length), forward]), origin)
