"""Opens a stage. Its layers are read first, so that no asset path that leads off this machine is ever resolved."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pxr import Ar, Pcp, Sdf, Tf, Usd, UsdUtils

from renderer.core.errors import InputError
from renderer.core.problems import FormatError, quote
from renderer.io.finding import find_file
from renderer.io.scenes.usd.contents import Remarks
from renderer.io.scenes.usd.stage.mtlx_documents import layer_from_materialx

LAYER_SUFFIXES = (".usd", ".usda", ".usdc", ".usdz")
MAX_LAYERS = 100_000
REMOTE = re.compile(r"[/\\]{2}|[A-Za-z][\w+.-]+:")
"""A share such as //host/folder, or a URL."""
PARSE_ERROR = re.compile(r"([^\n;]*?):(\d+):\d+: (.*)")

Progress = Callable[..., None]


@dataclass
class OpenStage:
    path: Path
    stage: Any = None
    remarks: Remarks = field(default_factory=Remarks)
    layers: dict[str, Any] = field(default_factory=dict)
    """They are edited in memory, and so must be kept."""
    other_files: list[Path] = field(default_factory=list)
    damaged: dict[str, str] = field(default_factory=dict)
    """What is wrong with each layer that did not open."""

    def files(self) -> list[Path]:
        names = {Ar.SplitPackageRelativePathOuter(layer.realPath)[0] for layer in self.stage.GetUsedLayers()}
        return sorted({*(Path(name) for name in names if name), *self.other_files} - {self.path})


def open_stage(path: Path, progress: Progress) -> OpenStage:
    opened = OpenStage(path)
    progress(path.stat().st_size)
    root = _layer_at(str(path))
    _read_layers(opened, root, progress)
    opened.stage = Usd.Stage.Open(root, Usd.Stage.LoadAll)
    for problem in opened.stage.GetCompositionErrors():
        _report(opened, problem)
    return opened


def file_name(asset: str) -> str:
    return quote(re.split(r"[/\\\[]", asset.rstrip("]"))[-1] or asset)


def _cause(name: str, complaint: str) -> str:
    """What follows a layer's name in the message that refuses it."""
    lines = [line.strip(" ;.") for line in complaint.splitlines() if line.strip(" ;.")] or ["it cannot be opened"]
    if not (found := PARSE_ERROR.search(complaint)):
        return f": is not a USD file, or is damaged: {quote(lines[0].replace(name, Path(name).name))}"
    cause = found[3] if PARSE_ERROR.search(lines[0]) else lines[0]
    cause = re.sub(r"parse error matching .*? at '", "a syntax error at '", cause)
    return f", line {found[2]}: {quote(cause)[1:-1]}"


def _layer_at(name: str) -> Any:
    try:
        layer = Sdf.Layer.FindOrOpen(name)
    except Tf.ErrorException as error:
        raise InputError(name + _cause(name, "\n".join(each.commentary for each in error.args))) from None
    if not layer:
        raise InputError(name + _cause(name, ""))
    return layer


def _read_layers(opened: OpenStage, root: Any, progress: Progress) -> None:
    waiting = [(root, dict(root.expressionVariables))]
    opened.layers[root.identifier] = root

    def mended(written: str) -> str:
        """An asset path of the layer in hand. A layer that it names is read, and waits for its turn."""
        is_expression = Sdf.VariableExpression.IsExpression(written)
        name = str(Sdf.VariableExpression(written).Evaluate(variables).value or "") if is_expression else written
        if REMOTE.match(name):
            opened.remarks.left_out.add(f"{quote(name)} (on the network)")
            return ""
        if not (name.lower().rstrip("]").endswith((*LAYER_SUFFIXES, ".mtlx")) and (found := resolved(layer, name))):
            return written
        if found not in opened.layers:
            if len(opened.layers) >= MAX_LAYERS:
                raise FormatError(f"has more layers than the limit of {MAX_LAYERS:,}")
            progress(0 if found.endswith("]") else Path(found).stat().st_size)
            if other := _open_layer(opened, found):
                waiting.append((other, dict(other.expressionVariables) | variables))
            opened.layers[found] = other
        if is_expression or not (other := opened.layers[found]):
            return written
        return other.identifier if other.anonymous else written if _as_written(layer, name) == found else found

    while waiting:
        layer, variables = waiting.pop()
        _replace_paths(layer, {path: new for path in _paths_in(layer) if (new := mended(path)) != path})


def _paths_in(layer: Any) -> list[str]:
    paths: dict[str, str] = {}
    UsdUtils.ModifyAssetPaths(layer, lambda path: paths.setdefault(path, path), keepEmptyPathsInArrays=True)
    return list(paths)


def _replace_paths(layer: Any, changes: dict[str, str]) -> None:
    """In memory. The library does not do this to a layer in a package, but does to a copy of it."""
    if changes:
        copy = Sdf.Layer.CreateAnonymous()
        copy.TransferContent(layer)
        UsdUtils.ModifyAssetPaths(copy, lambda path: changes.get(path, path), keepEmptyPathsInArrays=True)
        layer.TransferContent(copy)


def _as_written(layer: Any, name: str) -> str:
    return str(Ar.GetResolver().Resolve(Sdf.ComputeAssetPathRelativeToLayer(layer, name)))


def _open_layer(opened: OpenStage, name: str) -> Any:
    """None if it is damaged. That is an error only if the stage turns out to need it."""
    try:
        if not name.lower().rstrip("]").endswith(".mtlx"):
            return _layer_at(name)
        opened.other_files.append(Path(Ar.SplitPackageRelativePathOuter(name)[0]))
        return layer_from_materialx(name, asset_bytes(name))
    except InputError as error:
        opened.damaged[file_name(name)] = str(error)
        return None


def resolved(layer: Any, name: str) -> str | None:
    """The regular file, or the part of a package, that a layer means. Its letter case and folder may be wrong."""
    if not name or REMOTE.match(name):
        return None
    if found := _as_written(layer, name.replace("\\", "/")):
        return found if Path(Ar.SplitPackageRelativePathOuter(found)[0]).is_file() else None
    folder = Path(name).parent if layer.anonymous else Path(Ar.SplitPackageRelativePathOuter(layer.realPath)[0]).parent
    return str(near) if (near := find_file(name, folder)) else None


def asset_bytes(name: str, limit: int | None = None) -> bytes:
    asset = Ar.GetResolver().OpenAsset(Ar.ResolvedPath(name))
    if not asset:
        raise FormatError(f"{file_name(name)} cannot be read")
    with asset:
        size = min(asset.GetSize(), limit or asset.GetSize())
        return bytes(asset.Read(size, 0)) if size else b""


def _report(opened: OpenStage, problem: Any) -> None:
    text = str(problem)
    asset = next(iter(re.findall(r"@([^@]*)@", text)), "")
    if problem.errorType in (Pcp.ErrorType_InvalidAssetPath, Pcp.ErrorType_InvalidSublayerPath):
        if file_name(asset) in opened.damaged:
            raise FormatError(f"needs {opened.damaged[file_name(asset)]}")
        opened.remarks.left_out.add(f"{file_name(asset)} (not found)")
    elif problem.errorType in (Pcp.ErrorType_ArcCycle, Pcp.ErrorType_SublayerCycle):
        opened.remarks.left_out.add(f"{file_name(asset)} where it includes itself")
    elif problem.errorType == Pcp.ErrorType_UnresolvedPrimPath:
        opened.remarks.left_out.add(f"a reference to {quote(re.findall('<(.*?)>', text)[0])} (no such prim)")
    else:
        opened.remarks.left_out.add(f"what does not compose at {quote(problem.rootSite.path)}")
