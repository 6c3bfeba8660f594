"""From a scene as written to its description, or to one message that says where it is wrong and what to write."""

import difflib
import reprlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar, get_args

import numpy as np
from pydantic import ValidationError

from renderer.core.arrays import unit
from renderer.io.finding import folded
from renderer.io.scenes.source import Location, Source, spell
from renderer.scene.description import VERSION, Camera, Description
from renderer.scene.values import Section

_TYPED_SECTIONS = ("materials", "objects", "lights")
Root = TypeVar("Root", bound=Section)


def validate(source: Source) -> Description:
    if not isinstance(source.values, Mapping):
        raise source.error((), "a scene should be a mapping with keys such as `camera` and `objects`")
    version = source.values.get("version")
    if isinstance(version, int) and version > VERSION:
        raise source.error(("version",), f"the scene has version {version}, and this Fieldtrace reads up to {VERSION}")
    # A heading with nothing under it is as good as none.
    values = {
        key: value for key, value in source.values.items() if value is not None or key not in Description.model_fields
    }
    description = validate_as(Description, values, source)
    _match_materials(description)
    _check_references(source, description)
    return description


def validate_as(root: type[Root], values: Any, source: Source) -> Root:
    try:
        return root.model_validate(values, context={"folder": source.folder})
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the news.
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise source.error(*_explain(problem, root)) from None


def suggestion(wrong: Any, choices: Iterable[str]) -> str:
    choices = list(choices)
    if close := difflib.get_close_matches(str(wrong).lower(), choices, n=1):
        return f"did you mean '{close[0]}'?"
    return f"choose from {', '.join(choices)}" if choices else "there are none"


def _match_materials(description: Description) -> None:
    """An object may name its material in any case, where only one material has those letters."""
    spellings = defaultdict(list)
    for name in description.materials:
        spellings[folded(name)].append(name)
    for index, placed in enumerate(description.objects):
        if placed.material not in (None, *spellings[key := folded(placed.material or "")]) and len(spellings[key]) == 1:
            description.objects[index] = placed.model_copy(update={"material": spellings[key][0]})


def _check_references(source: Source, description: Description) -> None:
    for index, placed in enumerate(description.objects):
        if placed.material is not None and placed.material not in description.materials:
            hint = suggestion(placed.material, description.materials)
            raise source.error(("objects", index, "material"), f"unknown material '{placed.material}'; {hint}")
    ups: list[np.ndarray] = []
    for index, keys in enumerate(description.animation.lenses(description.camera)):
        location = ("animation", "keyframes", index)
        try:
            up = np.array(Camera.model_validate(keys).up or (0, 1, 0))
        except ValidationError as error:
            raise source.error(location, f"{spell(location)}{_explain(error.errors()[0])[1]}") from None
        ups.append(unit(up))
        if index and ups[-1] @ ups[-2] < -0.999:
            raise source.error(location, f"{spell(location)} turns `up` over at once; add a keyframe on the way")


def _sections_in(annotation: Any) -> list[type[Section]]:
    if isinstance(annotation, type) and not get_args(annotation):
        return [annotation] if issubclass(annotation, Section) else []
    return [section for argument in get_args(annotation) for section in _sections_in(argument)]


def _keys_at(steps: Location, section: type[Section]) -> list[str]:
    """The keys that are allowed at a pydantic location, which names the `type` after a typed entry."""
    if steps and steps[0] in _TYPED_SECTIONS:
        kinds = _sections_in(Description.model_fields[str(steps[0])].annotation)
        section = next(kind for kind in kinds if steps[2] in get_args(kind.model_fields["type"].annotation))
        steps = steps[3:]
    for step in steps:
        if step in section.model_fields:
            section = _sections_in(section.model_fields[str(step)].annotation)[0]
    return list(section.model_fields)


def _explain(problem: Any, root: type[Section] = Description) -> tuple[Location, str]:
    steps, kind, given = problem["loc"], problem["type"], problem["input"]
    is_typed = len(steps) > 2 and steps[0] in _TYPED_SECTIONS
    location = steps[:2] + steps[3:] if is_typed else steps
    owner = (spell(location[:-1]) or ("the scene" if root is Description else "the file")) + (
        f" ({steps[2]})" if is_typed else ""
    )
    if kind == "extra_forbidden":
        return location, f"unknown key '{steps[-1]}' in {owner}; {suggestion(steps[-1], _keys_at(steps[:-1], root))}"
    if kind == "missing":
        return location, f"{owner} needs the key '{steps[-1]}'"
    if kind in ("union_tag_invalid", "literal_error"):
        if kind == "union_tag_invalid":
            location, given = (*location, "type"), given["type"]
        choices = (problem["ctx"].get("expected_tags") or problem["ctx"]["expected"]).split("'")[1::2]
        return location, f"{spell(location)} cannot be {reprlib.repr(given)}; {suggestion(given, choices)}"
    message = {
        "model_type": "should be a mapping of keys to values",
        "model_attributes_type": "should be a mapping of keys to values",
        "dict_type": "should be a mapping of names to materials",
        "tuple_type": "should be a list",
        "path_type": "should be a file name",
        "string_type": "should be a name",
        "float_parsing": "should be a number",
        "int_parsing": "should be a whole number",
        "int_from_float": "should be a whole number",
    }.get(
        kind,
        problem["msg"]
        .removeprefix("Value error, ")
        .removeprefix("Input ")
        .removeprefix("Tuple ")
        .replace(" after validation", ""),
    )
    shown = (
        "" if given is None or isinstance(given, Mapping) or kind.startswith("too_") else f", not {reprlib.repr(given)}"
    )
    return location, f"{spell(location)} {message}{shown}"
