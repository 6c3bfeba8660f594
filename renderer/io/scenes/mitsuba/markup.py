"""From XML text to a tree of elements that know their lines, within limits."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from renderer.core.errors import InputError
from renderer.core.limits import check_memory
from renderer.core.problems import reading
from renderer.io.files import decode_text, read_bytes

MAX_BYTES = 2**27
"""Of a scene with its includes, each as often as it is included, and with its parameters filled in."""
MAX_NESTING = 64
BYTES_PER_BYTE = 30
"""Of memory, to load a scene."""
LEAST_FILE = 2**12
"""What a smaller file counts as, so that includes cannot multiply without end."""

# Mitsuba's parser accepts these, and a strict one does not: -- in a comment, a late declaration, a bare &.
_IGNORED = re.compile(r"<!--.*?(-->|\Z)|<\?.*?(\?>|\Z)", re.S)
_BARE_AMPERSAND = re.compile(r"&(?!(amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)")


@dataclass(slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    file: Path
    line: int
    children: list["Element"] = field(default_factory=list)
    has_text: bool = False

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")

    def need(self, name: str) -> str:
        if name not in self.attributes:
            raise self.error(f"<{self.tag}> needs the attribute `{name}`")
        return self.attributes[name]


class Budget:
    """The bytes that a scene may still expand to."""

    def __init__(self) -> None:
        self.left = MAX_BYTES

    def spend(self, size: int, place: object) -> None:
        self.left -= size
        if self.left < 0:
            cause = f"with its includes and parameters, the scene is larger than the limit of {MAX_BYTES:,} bytes"
            raise InputError(f"{place}: {cause}")


def read_markup(path: Path, budget: Budget) -> Element:
    """The root element. Entities are refused, so nothing but this file is read, and it cannot grow."""
    data = read_bytes(path, limit=budget.left + 1)
    budget.spend(max(len(data), LEAST_FILE), path)
    with reading(path):
        check_memory(BYTES_PER_BYTE * len(data), "a scene of its size")
    text = _BARE_AMPERSAND.sub("&amp;", _IGNORED.sub(_line_ends, decode_text(data)))
    parser, stack = expat.ParserCreate(), [Element("", {}, path, 1)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        stack[-1].children.append(element := Element(tag, attributes, path, parser.CurrentLineNumber))
        if len(stack) > MAX_NESTING:
            raise element.error(f"elements are nested deeper than the limit of {MAX_NESTING}")
        stack.append(element)

    def characters(data: str) -> None:
        stack[-1].has_text |= not data.isspace()

    def doctype(name: str, system: str | None, public: str | None, has_declarations: bool) -> None:
        if has_declarations:
            raise InputError(f"{path}, line {parser.CurrentLineNumber}: a scene may not declare XML entities")

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, doctype
    parser.EndElementHandler = lambda _: stack.pop()
    parser.CharacterDataHandler, parser.buffer_text = characters, True
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        if len(stack) > 1 and cause in (expat.errors.XML_ERROR_TAG_MISMATCH, expat.errors.XML_ERROR_NO_ELEMENTS):
            cause = f"the <{stack[-1].tag[:80]}> of line {stack[-1].line} is not closed"
        raise InputError(f"{path}, line {error.lineno}: is not valid XML: {cause}") from None
    return stack[0].children[0]


def _line_ends(found: re.Match[str]) -> str:
    """One that never ends is left for the parser to report."""
    return "\n" * found[0].count("\n") if found[1] or found[2] else found[0]
