"""The statements of a pbrt file. A list of numbers goes to numpy whole, so Python sees only a few tokens of each."""

import functools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple, NoReturn

import numpy as np

from renderer.core.errors import InputError
from renderer.core.problems import FormatError, quote
from renderer.io.rows import parse_numbers, word_starts

SHORT_LIST = 400
"""Bytes, below which Python parses numbers sooner than numpy starts."""
LARGEST = 1e38
SIGNATURES = {
    directive: signature
    for signature, directives in {
        (0, 0, False): "AttributeBegin AttributeEnd TransformBegin TransformEnd ObjectEnd WorldBegin WorldEnd "
        "Identity ReverseOrientation",
        (2, 0, False): "TransformTimes",
        (3, 0, False): "Translate Scale",
        (4, 0, False): "Rotate",
        (9, 0, False): "LookAt",
        (16, 0, False): "Transform ConcatTransform",
        (0, 1, False): "Include Import ObjectBegin ObjectInstance NamedMaterial CoordinateSystem CoordSysTransform "
        "ColorSpace MediumInterface ActiveTransform",
        (0, 0, True): "Option",
        (0, 1, True): "Shape Material MakeNamedMaterial MakeNamedMedium LightSource AreaLightSource Attribute Camera "
        "Film Sampler PixelFilter Integrator Accelerator SurfaceIntegrator VolumeIntegrator Renderer",
        (0, 3, True): "Texture",
    }.items()
    for directive in directives.split()
}
"""How many numbers and strings each directive takes, and whether parameters follow."""
NUMERIC = {"float", "integer", "rgb", "xyz", "blackbody", "point2", "vector2", "point3", "vector3", "normal"}
TYPES = {name: name for name in (*NUMERIC, "spectrum", "bool", "string", "texture")}
TYPES |= {"color": "rgb", "point": "point3", "vector": "vector3", "normal3": "normal"}

_STRING = rb'"([^"\\\n]*(?:\\.[^"\\\n]*)*)"'
_TOKEN = re.compile(rb'\s*(?:(#[^\n]*)|%s|([^\s"\[\]#]+)|(\S)|\Z)' % _STRING)
COMMENT, STRING, WORD, MARK = 1, 2, 3, 4
_COMMENTS = re.compile(rb"#[^\n]*")
_END_OR_COMMENT = re.compile(rb"\]|#[^\n]*")


class Parameter(NamedTuple):
    type: str
    values: Any
    """A flat array of numbers, or a list of strings or booleans."""
    place: str


class Statement(NamedTuple):
    directive: str
    arguments: Any
    """An array of numbers, or a list of strings."""
    parameters: dict[str, Parameter]
    place: str


class Parser:
    """Looks one token ahead."""

    def __init__(self, data: bytes, name: str) -> None:
        self._data, self._name = data, name
        self._line, self._counted = 1, 0
        self._advance(0)

    def statements(self) -> Iterator[Statement]:
        while self._kind:
            place, directive = self._place(), self._text.decode("latin-1")
            if self._kind != WORD or directive not in SIGNATURES:
                self._refuse("a directive, such as Shape")
            numbers, strings, has_parameters = SIGNATURES[directive]
            self._advance(self._end)
            arguments = self._numbers(directive, numbers, place) if numbers else self._strings(directive, strings)
            parameters: dict[str, Parameter] = {}
            while has_parameters and self._kind == STRING:
                name, parameter = self._parameter(needs_type=directive != "Option")
                if name not in parameters or parameters[name].type != "texture":
                    parameters[name] = parameter
            yield Statement(directive, arguments, parameters, place)

    def _advance(self, start: int) -> None:
        while (token := _TOKEN.match(self._data, start)) and token.lastindex == COMMENT:
            start = token.end()
        assert token
        self._kind, self._end = token.lastindex, token.end()
        self._text = token[self._kind] if self._kind else b""

    def _place(self) -> str:
        if self._kind:
            self._line += self._data.count(b"\n", self._counted, self._end)
            self._counted = self._end
        return f"{self._name}, line {self._line}"

    def _refuse(self, expected: str) -> NoReturn:
        if self._is_at(b'"'):
            raise InputError(f"{self._place()}: a string has no closing quote")
        found = quote(self._text) if self._kind else "the end of the file"
        raise InputError(f"{self._place()}: expected {expected}, and found {found}")

    def _is_at(self, mark: bytes) -> bool:
        return self._kind == MARK and self._text == mark

    def _take(self) -> bytes:
        text = self._text
        self._advance(self._end)
        return text

    def _strings(self, directive: str, count: int) -> list[str]:
        strings: list[str] = []
        while len(strings) < count or (directive == "MediumInterface" and len(strings) == 1 and self._kind == STRING):
            if self._kind != (WORD if directive == "ActiveTransform" else STRING):
                self._refuse(f"a name after {directive}")
            strings.append(_decoded(self._take()))
        return strings

    def _numbers(self, directive: str, count: int, place: str) -> np.ndarray:
        if self._is_at(b"["):
            text = self._list_of_numbers()
        else:
            words: list[bytes] = []
            while len(words) < count and self._kind == WORD and not self._text[:1].isupper():
                words.append(self._take())
            text = b" ".join(words)
        if len(numbers := _parse(text, False, place)) != count:
            raise InputError(f"{place}: {directive} takes {count} numbers, not {len(numbers)}")
        return numbers

    def _list_of_numbers(self) -> bytes:
        """The text up to the closing bracket, without comments."""
        data, start = self._data, self._end
        end = data.find(b"]", start)
        if has_comments := end >= 0 and data.find(b"#", start, end) >= 0:
            end = next((found.start() for found in _END_OR_COMMENT.finditer(data, start) if found[0] == b"]"), -1)
        if end < 0:
            raise InputError(f"{self._place()}: a [ is never closed")
        self._advance(end + 1)
        return _COMMENTS.sub(b"", data[start:end]) if has_comments else data[start:end]

    def _parameter(self, needs_type: bool) -> tuple[str, Parameter]:
        place, words = self._place(), _words_of(self._text)
        if len(words) == 1 and not needs_type:
            words = ("string", *words)
        if len(words) != 2 or words[0] not in TYPES:
            self._refuse('a type and a name, such as "float radius"')
        kind, name = TYPES[words[0]], words[1]
        self._advance(self._end)
        if is_list := self._is_at(b"["):
            is_numeric = kind in NUMERIC or (kind == "spectrum" and not self._list_has_a_string())
            if is_numeric:
                return name, Parameter(kind, _parse(self._list_of_numbers(), kind == "integer", place), place)
            self._advance(self._end)
        elif kind in NUMERIC:
            if self._kind != WORD:
                self._refuse(f"a number for {quote(name)}")
            return name, Parameter(kind, _parse(self._take(), kind == "integer", place), place)
        values: list[Any] = []
        while not (self._is_at(b"]") if is_list else values):
            if kind == "bool" and self._text not in (b"true", b"false"):
                self._refuse(f"true or false for {quote(name)}")
            if self._kind != STRING and not (self._kind == WORD and (kind == "bool" or not needs_type)):
                self._refuse(f"a string in quotes for {quote(name)}")
            values.append(self._take() == b"true" if kind == "bool" else _decoded(self._take()))
        if is_list:
            self._advance(self._end)
        return name, Parameter(kind, values, place)

    def _list_has_a_string(self) -> bool:
        bracket = self._end
        self._advance(bracket)
        kind = self._kind
        self._advance(bracket - 1)
        return kind == STRING


def _decoded(text: bytes) -> str:
    """Other backslashes stay, since they are nearly always those of a Windows path."""
    text = re.sub(rb"\\([\\\"'])", rb"\1", text) if b"\\" in text else text
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


@functools.lru_cache(256)
def _words_of(declaration: bytes) -> tuple[str, ...]:
    return tuple(_decoded(declaration).split())


def _parse(text: bytes, is_whole: bool, place: str) -> np.ndarray:
    if len(text) < SHORT_LIST and b"_" not in text:
        try:
            numbers: list[Any] = list(map(int if is_whole else float, text.split()))
            if sum(map(abs, numbers)) < 2**31:
                return np.array(numbers, np.int64 if is_whole else np.float64)
        except ValueError:
            pass  # numpy's turn will say which word it is
    try:
        array = parse_numbers(text, len(word_starts(text)), np.int64 if is_whole else np.float64)
    except FormatError as error:
        raise InputError(f"{place}: {error}") from None
    largest = 2**32 if is_whole else LARGEST
    if not -largest < array.min(initial=0) <= array.max(initial=0) < largest:
        raise InputError(f"{place}: a number is NaN, infinite or too large")
    return array
