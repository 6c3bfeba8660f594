"""The kinds of value in a scene, and the ways people may write them."""

import contextlib
import functools
import os
import re
from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from renderer.core.color import srgb_to_linear
from renderer.io.files import user_path
from renderer.io.finding import in_any_case

LARGEST = 1e12
"""Bounds lengths and radiances, so that the products of three of them fit in float32."""


WHITE = (1.0, 1.0, 1.0)


class Section(BaseModel):
    """A mapping in a scene, in which an unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _choices_in_any_case(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        words = [key for key, value in values.items() if isinstance(value, str) and key in _choice_keys(cls)]
        return values | {key: values[key].strip().lower() for key in words} if words else values


@functools.cache
def _choice_keys(section: type[Section]) -> set[str]:
    def has_choices(annotation: Any) -> bool:
        return get_origin(annotation) is Literal or any(map(has_choices, get_args(annotation)))

    return {key for key, field in section.model_fields.items() if has_choices(field.annotation)}


def typed(default: Callable[[dict[str, Any]], str]) -> BeforeValidator:
    """Fill in the `type` of a mapping that has none."""

    def complete(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        kind = value.get("type", default(value))
        return value | {"type": kind.strip().lower() if isinstance(kind, str) else kind}

    return BeforeValidator(complete)


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def numbers(count: int, one_for_all: bool) -> BeforeValidator:
    def check(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if one_for_all and isinstance(value, int | float | str):
            return (value,) * count
        if not isinstance(value, list | tuple) or len(value) != count:
            raise ValueError(f"should be a list of {count} numbers")
        return value

    return BeforeValidator(check)


def _from_hex(value: Any) -> Any:
    if value is None:
        raise ValueError("is empty; a colour such as '#ff8800' needs quotes, because # starts a comment")
    if isinstance(value, str) and re.fullmatch(r"#([0-9a-fA-F]{3}){1,2}", value):
        digits = value[1:] if len(value) == 7 else "".join(2 * digit for digit in value[1:])
        return srgb_to_linear(np.frombuffer(bytes.fromhex(digits), np.uint8) / 255).tolist()
    return value


def _not_zero(value: tuple[float, ...]) -> tuple[float, ...]:
    if not np.linalg.norm(value):
        raise ValueError("should not be zero")
    return value


def _no_zero_factor(value: tuple[float, ...]) -> tuple[float, ...]:
    if not all(value):
        raise ValueError("should not be zero on any axis")
    return value


def _rows(count: int, length: int) -> BeforeValidator:
    def check(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        is_list = isinstance(value, list | tuple) and len(value) == count
        if not (is_list and all(isinstance(row, list | tuple | np.ndarray) and len(row) == length for row in value)):
            raise ValueError(f"should be a list of {count} rows, each of {length} numbers")
        return value

    return BeforeValidator(check)


def _is_affine(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    if max(abs(found - wanted) for found, wanted in zip(rows[3], (0, 0, 0, 1), strict=True)) > 1e-6:
        raise ValueError("should have the last row [0, 0, 0, 1], and its translation in the last column")
    return (*rows[:3], (0.0, 0.0, 0.0, 1.0))


def _all_at_once(value: Any, one_by_one: Callable[[Any], Any]) -> Any:
    """A forest has 100,000 matrices. Only if something is amiss are they checked one by one, for the message."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        found = np.array(value, np.float64)
        kinds = {value.dtype.type} if isinstance(value, np.ndarray) else set(map(type, chain(*chain(*value))))
        is_plain = found.shape[1:] == (4, 4) and len(found) and kinds <= {int, float, np.float32, np.float64}
        if is_plain and (abs(found) <= LARGEST).all() and (found[:, 3] == (0, 0, 0, 1)).all():
            return tuple(zip(*[zip(*[iter(found.ravel().tolist())] * 4, strict=True)] * 4, strict=True))
    return one_by_one(value.tolist() if hasattr(value, "tolist") else value)


def _is_orthogonal(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    if not np.allclose(np.dot(rows, np.transpose(rows)), np.eye(3), atol=1e-3):
        raise ValueError("should only turn or mirror")
    return rows


def _beside_scene(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if "\0" in str(path):
        raise ValueError("should be a file name")
    if os.path.exists(found := folder / user_path(path)):  # noqa: PTH110  which takes a name of any length
        return found
    written = user_path(str(path).replace("\\", "/"))
    return in_any_case(folder, written) or folder / written


_NUMERIC = BeforeValidator(_no_boolean)
Integer = Annotated[int, _NUMERIC]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), _NUMERIC]
Amount = Annotated[float, Field(ge=0, le=LARGEST), _NUMERIC]
Length = Annotated[float, Field(gt=0, le=LARGEST), _NUMERIC]
Fraction = Annotated[float, Field(ge=0, le=1), _NUMERIC]
Anisotropy = Annotated[float, Field(ge=-0.999, le=0.999), _NUMERIC]

Pair = Annotated[tuple[Number, Number], numbers(2, one_for_all=True)]
Point = Annotated[tuple[Number, Number, Number], numbers(3, one_for_all=False)]
Direction = Annotated[Point, AfterValidator(_not_zero)]
Factors = Annotated[tuple[Number, Number, Number], numbers(3, one_for_all=True), AfterValidator(_no_zero_factor)]
Extent = Annotated[tuple[Length, Length, Length], numbers(3, one_for_all=True)]
Radiance = Annotated[tuple[Amount, Amount, Amount], numbers(3, one_for_all=True), BeforeValidator(_from_hex)]
Color = Annotated[tuple[Fraction, Fraction, Fraction], numbers(3, one_for_all=True), BeforeValidator(_from_hex)]
Triple = Annotated[tuple[Number, Number, Number], numbers(3, one_for_all=True)]
Matrix = Annotated[tuple[tuple[Number, ...], ...], _rows(4, 4), AfterValidator(_is_affine)]
Matrices = Annotated[tuple[Matrix, ...], Field(min_length=1), WrapValidator(_all_at_once)]
Turn = Annotated[tuple[tuple[Number, ...], ...], _rows(3, 3), AfterValidator(_is_orthogonal)]
UvMatrix = Annotated[tuple[tuple[Number, ...], ...], _rows(2, 3)]
OR_AUTO = WrapValidator(
    lambda value, check: "auto" if isinstance(value, str) and value.lower() == "auto" else check(value)
)
"""Lets the word `auto` stand for a value."""
File = Annotated[Path, AfterValidator(_beside_scene)]
