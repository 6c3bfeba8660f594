"""A MaterialX document as a layer, laid out as USD's own plug-in does, which the library's wheel lacks."""

import posixpath
import re
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from pxr import Ar, Sdf, Tf, Usd, UsdShade

from renderer.core.errors import InputError

MAX_ELEMENTS, MAX_DEPTH = 100_000, 32
TYPES = Sdf.ValueTypeNames
NUMERIC = {
    "float": TYPES.Float,
    "integer": TYPES.Int,
    "color3": TYPES.Color3f,
    "color4": TYPES.Color4f,
    "vector2": TYPES.Float2,
    "vector3": TYPES.Float3,
    "vector4": TYPES.Float4,
}
OTHERS = {"boolean": TYPES.Bool, "filename": TYPES.Asset, "string": TYPES.String}
INHERITED = ("fileprefix", "colorspace")


@dataclass
class Element:
    tag: str
    attributes: dict[str, str]
    line: int = 0
    children: list["Element"] = field(default_factory=list)

    @property
    def name(self) -> str:
        return Tf.MakeValidIdentifier(self.attributes.get("name", self.tag))


def layer_from_materialx(name: str, data: bytes) -> Any:
    """Each material is /MaterialX/Materials/NAME, and holds all its nodes, so that it can be referenced alone."""
    document, layer = _parse(name, data), Sdf.Layer.CreateAnonymous()
    stage = Usd.Stage.Open(layer)
    stage.SetDefaultPrim(stage.DefinePrim("/MaterialX"))
    stage.DefinePrim("/MaterialX/Materials")
    for element in document.children:
        if element.tag == "surfacematerial":
            material = UsdShade.Material.Define(stage, f"/MaterialX/Materials/{element.name}")
            for port in element.children:
                if port.name == "surfaceshader":
                    _Network(name, document, material).feed(material.CreateSurfaceOutput("mtlx"), port, document)
    return layer


def _parse(name: str, data: bytes) -> Element:
    parser, opened, count = expat.ParserCreate(), [Element("", {})], 0

    def refuse(cause: str) -> None:
        raise InputError(f"{name}, line {parser.CurrentLineNumber}: {cause}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if (count := count + 1) > MAX_ELEMENTS or len(opened) > MAX_DEPTH:
            refuse(f"the limits are {MAX_ELEMENTS:,} elements, nested {MAX_DEPTH} deep")
        inherited = {key: value for key, value in opened[-1].attributes.items() if key in INHERITED}
        opened[-1].children.append(element := Element(tag, inherited | attributes, parser.CurrentLineNumber))
        opened.append(element)

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: opened.pop()
    parser.EntityDeclHandler = lambda *_: refuse("XML entities are not read")
    try:
        parser.Parse(data, True)
    except (expat.ExpatError, LookupError) as error:
        refuse(str(error).partition(":")[0])
    return opened[0].children[0]


class _Network:
    def __init__(self, file: str, document: Element, material: Any) -> None:
        self._file, self._document, self._material = file, document, material
        self._shaders: dict[int, Any] = {}

    def feed(self, target: Any, port: Element, graph: Element, depth: int = 0) -> None:
        """Give an input or an output what a port of `graph` has: a connection or a value."""
        given = port.attributes
        if depth > MAX_DEPTH:
            raise InputError(f"{self._file}, line {port.line}: its nodes form a loop, or too long a chain")
        if inner := _child(self._document, given.get("nodegraph")):
            outputs = (each for each in inner.children if each.tag == "output")
            if output := _child(inner, given.get("output")) or next(outputs, None):
                self.feed(target, output, inner, depth + 1)
        elif interface := _child(graph, given.get("interfacename")):
            self.feed(target, interface, self._document, depth + 1)
        elif node := _child(graph, given.get("nodename")):
            output = Tf.MakeValidIdentifier(given.get("output", "out"))
            target.ConnectToSource(self._shader(node, graph, depth).CreateOutput(output, target.GetTypeName()))
        elif "value" in given:
            try:
                target.Set(self._value(given))
            except (ValueError, OverflowError, Tf.ErrorException):
                raise InputError(f"{self._file}, line {port.line}: the value does not suit its type") from None
            if "colorspace" in given:
                target.GetAttr().SetColorSpace(given["colorspace"])

    def _shader(self, node: Element, graph: Element, depth: int) -> Any:
        if id(node) not in self._shaders:
            path = self._material.GetPath().AppendChild(f"{node.name}_{len(self._shaders)}")
            shader = self._shaders[id(node)] = UsdShade.Shader.Define(self._material.GetPrim().GetStage(), path)
            shader.CreateIdAttr(f"ND_{node.tag}_{node.attributes.get('type', '')}")
            for port in node.children:
                kind = (NUMERIC | OTHERS).get(port.attributes.get("type", ""), TYPES.Token)
                self.feed(shader.CreateInput(port.name, kind), port, graph, depth + 1)
        return self._shaders[id(node)]

    def _value(self, given: dict[str, str]) -> Any:
        kind, text = given.get("type"), given["value"]
        if kind in NUMERIC:
            numbers = tuple(map(int if kind == "integer" else float, text.split(",")))
            return numbers if len(numbers) > 1 else numbers[0]
        if kind == "filename":
            return Sdf.AssetPath(self._beside((given.get("fileprefix", "") + text).replace("\\", "/")))
        return text == "true" if kind == "boolean" else text

    def _beside(self, name: str) -> str:
        if not name or re.match(r"/|\w+:", name):
            return name
        package, inner = Ar.SplitPackageRelativePathInner(self._file)
        path = posixpath.normpath(posixpath.join(posixpath.dirname((inner or package).replace("\\", "/")), name))
        return Ar.JoinPackageRelativePath(package, path) if inner else path


def _child(parent: Element, name: str | None) -> Element | None:
    return next((each for each in parent.children if name and each.attributes.get("name") == name), None)
