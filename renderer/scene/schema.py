"""The JSON Schema of a scene, for editors."""

import json
from typing import Any

from renderer.scene.description import VERSION, Description

COLORS = ("color", "emission", "intensity", "irradiance", "albedo", "density")
LISTS_ONLY = ("position", "look_at", "up", "direction", "center", "rotate", "translate", "corners", "bounds")
NUMBER_AS_TEXT = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
"""YAML 1.1 takes 1e-3 for text."""
HEX = {"type": "string", "pattern": "^#([0-9a-fA-F]{3}){1,2}$"}


def scene_schema() -> dict[str, Any]:
    """Pydantic's, with the short forms that validators allow. It knows only the lower case."""
    # Version 1 has published that definition under its shorter name.
    schema = json.loads(json.dumps(Description.model_json_schema()).replace("IntegratorSettings", "Integrator"))
    for section in (schema, *schema["$defs"].values()):
        section["required"] = [key for key in section.get("required", []) if key != "type"]
        section["properties"].pop("module", None)
        for key, value in section["properties"].items():
            default = {"default": value["default"]} if value.get("default") is not None else {}
            options = [option for option in value.get("anyOf", [value]) for option in _forms(key, option)]
            options += [{"type": "null"}] * (section is schema)
            section["properties"][key] = (options[0] if len(options) == 1 else {"anyOf": options}) | default
    schema["$defs"]["VolumeObject"]["properties"]["palette"] = {"type": ["object", "array"]}
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": f"Fieldtrace scene, version {VERSION}"}
    return head | _tidied(schema)


def _forms(key: str, option: dict[str, Any]) -> list[dict[str, Any]]:
    forms = [option]
    if "prefixItems" in option and key not in LISTS_ONLY:
        forms += [option["prefixItems"][0], *[HEX] * (key in COLORS)]
        forms += [{"const": "auto"}] * (key in ("density", "window"))
    return forms + [{"type": "string"}] * (key.endswith("_texture") and "$ref" in option)


def _tidied(value: Any) -> Any:
    if isinstance(value, list):
        return [_tidied(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    names = {"oneOf": "anyOf", "ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
    dropped = ("title", "discriminator", "format", "description")
    tidy = {names.get(key, key): _tidied(entry) for key, entry in value.items() if key not in dropped and entry != []}
    if tidy.get("type") == "number":
        tidy |= {"type": ["number", "string"], "pattern": NUMBER_AS_TEXT}
    return tidy
