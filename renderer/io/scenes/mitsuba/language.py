"""From elements to plugins: parameters and their defaults, includes, search paths, references and aliases."""

import functools
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from renderer.core.problems import quote
from renderer.io.finding import in_any_case
from renderer.io.scenes.draft import Draft
from renderer.io.scenes.mitsuba import literals
from renderer.io.scenes.mitsuba.markup import MAX_NESTING, Budget, Element, read_markup
from renderer.io.scenes.mitsuba.plugins import Origin, Plugin
from renderer.io.scenes.spectra import read_spd

MAX_INCLUDE_DEPTH = 16
MAX_FOLDERS = 64
MAX_PARAMETER_NAME = 128
MAX_EXPANSION = 1024
"""The plugins in one BSDF, texture or medium, with its references written out."""
CONTAINERS = {"scene", "shape"}
PLUGINS = {"bsdf", "emitter", "film", "integrator", "medium", "phase", "rfilter", "sampler", "sensor", "shape"}
PLUGINS |= {"subsurface", "texture", "volume"}
VALUE_ATTRIBUTES = {
    **dict.fromkeys(("float", "integer", "boolean", "string"), "name value"),
    **dict.fromkeys(("point", "vector"), "name value x y z"),
    **dict.fromkeys(("rgb", "srgb"), "name value intent"),
    "spectrum": "name value filename intent",
    "blackbody": "name temperature scale",
    "transform": "name time",
    "animation": "name",
}
ATTRIBUTES = {
    tag: {*names.split()}
    for tag, names in {
        **VALUE_ATTRIBUTES,
        **dict.fromkeys(("translate", "scale"), "value x y z"),
        **dict.fromkeys(("lookat", "lookAt"), "origin target up"),
        "rotate": "value x y z angle",
    }.items()
}
"""Where a misspelt one would be taken for one that is not given."""


@functools.lru_cache(4096)
def snake_case(name: str) -> str:
    """intIOR is int_ior."""
    return re.sub(r"(?<=[a-z])[A-Z]+", lambda found: f"_{found[0].lower()}", name)


class Interpreter:
    def __init__(self, draft: Draft) -> None:
        self.plugins: list[Plugin] = []
        self._draft, self._budget = draft, Budget()
        self._parameters: dict[str, str] = {}
        self._named: dict[str, Plugin] = {}
        self._references: list[tuple[Plugin, int, Element]] = []
        self._open_files: list[Path] = []
        self._sizes: dict[Plugin, tuple[int, int]] = {}

    def scene(self, path: Path) -> Plugin:
        root = read_markup(path, self._budget)
        if root.tag != "scene":
            raise root.error(f"is not a Mitsuba scene: it begins with {quote(root.tag)} in place of <scene>")
        origin = Origin(_version_of(root), (path.parent,))
        self.plugins.append(scene := Plugin(root, "scene", origin))
        self._open_files.append(path.resolve())
        self._note_text(root)
        self._fill(scene, root.children, origin, 0)
        for plugin, index, element in self._references:
            plugin.nested[index] = plugin.nested[index][0], self._find(element)
        self._measure(scene, [])
        return scene

    def _fill(self, plugin: Plugin, elements: list[Element], origin: Origin, depth: int) -> None:
        for element in elements:
            self._substitute(element)
            self._note_text(element)
            tag, name = element.tag, snake_case(element.attributes.get("name", ""))
            if tag in PLUGINS or (tag == "spectrum" and "type" in element.attributes):
                self._nest(plugin, name, self._plugin(element, origin, depth + 1), element)
            elif tag in VALUE_ATTRIBUTES:
                if plugin.has(name := snake_case(element.need("name"))):
                    raise element.error(f"{quote(name)} is given twice")
                plugin.values[name] = self._value(element, origin), element
            elif tag == "ref":
                self._references.append((plugin, len(plugin.nested), element))
                self._nest(plugin, name, plugin, element)  # until all ids are known
            elif tag == "default":
                self._parameters.setdefault(element.need("name"), element.need("value"))
            elif tag == "alias":
                self._name(element.need("as"), self._find(element), element)
            elif tag == "include":
                self._include(plugin, element, origin, depth + 1)
            elif tag == "path":
                origin = _with_folder(origin, _folder_of(element, origin), element)
            elif tag != "null":
                self._draft.leave_out(f"the unknown element {quote(tag)}")

    def _plugin(self, element: Element, origin: Origin, depth: int) -> Plugin:
        if depth > MAX_NESTING:
            raise element.error(f"elements are nested deeper than the limit of {MAX_NESTING}")
        self.plugins.append(plugin := Plugin(element, element.need("type").strip().lower(), origin))
        if plugin.id:
            self._name(plugin.id, plugin, element)
        self._fill(plugin, element.children, origin, depth)
        return plugin

    def _nest(self, parent: Plugin, name: str, plugin: Plugin, element: Element) -> None:
        if name and name in parent.values:
            raise element.error(f"{quote(name)} is given twice")
        parent.nested.append((name, plugin))

    def _name(self, name: str, plugin: Plugin, element: Element) -> None:
        if name in self._named:
            raise element.error(f"the id {quote(name)} is taken already, at {self._named[name].place}")
        self._named[name] = plugin

    def _find(self, element: Element) -> Plugin:
        if (name := element.need("id")) not in self._named:
            raise element.error(f"nothing has the id {quote(name)}")
        return self._named[name]

    def _include(self, parent: Plugin, element: Element, origin: Origin, depth: int) -> None:
        path = origin.find(element.need("filename"), element)
        if path.resolve() in self._open_files:
            raise element.error(f"{quote(path.name)} includes itself")
        if len(self._open_files) > MAX_INCLUDE_DEPTH:
            raise element.error(f"includes are nested deeper than the limit of {MAX_INCLUDE_DEPTH}")
        root = read_markup(path, self._budget)
        version = _version_of(root) if "version" in root.attributes else origin.version
        self._draft.included.append(path)
        self._open_files.append(path.resolve())
        if root.tag != "scene" and "name" in element.attributes:
            root.attributes["name"] = element.attributes["name"]
        self._note_text(root)
        inner = replace(_with_folder(origin, path.parent, element), version=version)
        self._fill(parent, root.children if root.tag == "scene" else [root], inner, depth)
        self._open_files.pop()

    def _note_text(self, element: Element) -> None:
        """Such as an element that has lost its first bracket."""
        if element.has_text:
            self._draft.leave_out(f"the text within the {quote(element.tag)} of line {element.line}")

    def _substitute(self, element: Element) -> None:
        """The longest name that fits wins, so $res_x may stand beside $res. A backslash keeps a dollar sign."""

        def value_of(found: re.Match[str]) -> str:
            if found[0] == "\\$":
                return "$"
            for length in range(len(word := found[1]), 0, -1):
                if word[:length] in self._parameters:
                    self._budget.spend(len(value := self._parameters[word[:length]]), element.place)
                    return value + word[length:]
            raise element.error(f"the parameter {quote(found[0])} has no value; give it a <default> above this line")

        for key, text in element.attributes.items():
            if "$" in text:
                element.attributes[key] = re.sub(rf"\\\$|\$([\w.-]{{0,{MAX_PARAMETER_NAME}}})", value_of, text)
        allowed = ATTRIBUTES.get(element.tag) if "type" not in element.attributes else None
        if allowed and (extra := element.attributes.keys() - allowed):
            raise element.error(f"<{element.tag}> has no attribute {quote(min(extra))}")

    def _value(self, element: Element, origin: Origin) -> Any:
        if element.tag == "animation":
            self._draft.leave_out("motion")
            if not element.children or element.children[0].tag != "transform":
                raise element.error("<animation> needs a <transform>")
            element = element.children[0]
        if element.tag == "transform":
            for step in element.children:
                self._substitute(step)
                if step.children:
                    raise step.children[0].error(f"nothing can stand inside <{step.tag}>; close it with />")
            return literals.transform(element, origin.version)
        if element.children:
            raise element.children[0].error(f"nothing can stand inside <{element.tag}>")
        if element.tag == "spectrum" and "filename" in element.attributes:
            self._draft.included.append(path := origin.find(element.need("filename"), element))
            self._budget.spend(path.stat().st_size, element.place)
            return literals.Spectrum(*read_spd(path))
        if element.tag == "spectrum":
            return literals.spectrum(element, origin.version)
        return element.need("value") if element.tag == "string" else _READERS[element.tag](element)

    def _measure(self, plugin: Plugin, around: list[Plugin]) -> tuple[int, int]:
        """The count and the depth of its plugins. References may not form a circle, nor multiply without bound."""
        if not plugin.nested:
            return 1, 1
        if plugin in around:
            raise plugin.element.error(f"{quote(plugin.id)} refers to itself")
        if plugin not in self._sizes and len(around) <= MAX_NESTING:
            sizes, depths = zip(*(self._measure(inner, [*around, plugin]) for _, inner in plugin.nested), strict=True)
            self._sizes[plugin] = 1 + sum(sizes), 1 + max(depths)
        size, depth = self._sizes.get(plugin, (1, 1))
        if len(around) + depth > MAX_NESTING + 1:
            raise plugin.element.error(f"references are nested deeper than the limit of {MAX_NESTING}")
        if size > MAX_EXPANSION and plugin.tag not in CONTAINERS:
            raise plugin.element.error(f"its references expand to more than the limit of {MAX_EXPANSION:,} plugins")
        return size, depth


_READERS: dict[str, Any] = {
    "float": literals.number,
    "integer": literals.integer,
    "boolean": literals.boolean,
    "point": literals.vector,
    "vector": literals.vector,
    "rgb": literals.rgb,
    "srgb": literals.rgb,
    "blackbody": literals.black_body,
}


def _version_of(root: Element) -> int:
    if not (found := re.fullmatch(r"(\d{1,4})(\.\d+){0,2}", text := root.need("version").strip())):
        raise root.error(f"{quote(text)} is not a version such as 3.0.0")
    if int(found[1]) > 3:
        raise root.error(f"is of version {quote(text)}, and only those up to 3 are read")
    return int(found[1])


def _folder_of(element: Element, origin: Origin) -> Path:
    name = element.need("value").replace("\\", "/")
    for folder in () if name.startswith("//") else origin.folders:
        if (found := in_any_case(folder, Path(name))) and found.is_dir():
            return found
    raise element.error(f"there is no folder {quote(name)}")


def _with_folder(origin: Origin, folder: Path, element: Element) -> Origin:
    if len(folders := tuple(dict.fromkeys((folder, *origin.folders)))) > MAX_FOLDERS:
        raise element.error(f"files would be looked for in more than the limit of {MAX_FOLDERS} folders")
    return replace(origin, folders=folders)
