"""Writes the by-products of commands: figures and JSON."""

import io
import json
from pathlib import Path
from typing import Any

from renderer.io.formats import Role, code_for
from renderer.io.writing import replacing


def write_figure(path: Path, figure: Any) -> None:
    encoded = code_for(path, Role.FIGURE_OUTPUT)(figure, path.suffix[1:].lower())
    with replacing(path) as temporary:
        temporary.write_bytes(encoded)


def encode_figure(figure: Any, kind: str) -> bytes:
    figure.savefig(encoded := io.BytesIO(), format=kind, dpi=110)
    return encoded.getvalue()


def write_json(path: Path, values: Any) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(values, indent=2) + "\n")
