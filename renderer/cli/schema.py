"""`render schema`."""

import json


def schema() -> None:
    """Print the JSON Schema of scenes, for editors."""
    from renderer.scene.schema import scene_schema

    print(json.dumps(scene_schema(), separators=(",", ":")))
