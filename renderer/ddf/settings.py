"""The hyperparameters of training, with their defaults. docs/ddf.md explains them."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, model_validator

from renderer.core.errors import InputError
from renderer.scene.validation import suggestion
from renderer.scene.values import Amount, Integer, Length, Section

Count = Annotated[Integer, Field(ge=1, lt=2**31)]
PRESETS: dict[str, dict[str, Any]] = {
    "fast": {"steps": 2000, "learning_rate": 1e-2, "delta": 2.0, "direction_samples": 4, "marching_samples": 1},
    "neural": {"steps": 3000, "learning_rate": 1e-2, "delta": 2.0, "direction_samples": 4, "marching_samples": 1},
    "paper": {"steps": 20_000, "learning_rate": 1e-3, "delta": 0.1, "direction_samples": 2, "marching_samples": 2},
}
_OF_SAMPLERS = ("sampler", "direction_samples", "marching_samples", "loss", "delta", "eikonal", "coarse_to_fine")
OWNERS = {"resolution": ("fast", "neural"), "tolerance": ("fast",), "size": ("fast", "neural")}
OWNERS |= dict.fromkeys(("width", "depth", "dropout"), ("paper",)) | dict.fromkeys(_OF_SAMPLERS, ("fast", "paper"))
"""The presets that an option belongs to, if not to all."""


class Settings(Section):
    preset: Literal["fast", "neural", "paper"] = "fast"
    seed: Annotated[Integer, Field(ge=0, lt=2**32)] = 0
    steps: Count
    learning_rate: Length
    sampler: Literal["surface", "random", "pov"] = "surface"
    direction_samples: Annotated[Count, Field(le=256)]
    marching_samples: Annotated[Count, Field(le=256)]
    loss: Literal["clamp", "tanh", "erf", "sigmoid"] = "clamp"
    delta: Length
    eikonal: Amount = 0.0
    coarse_to_fine: bool = True
    resolution: Annotated[Integer, Field(ge=4, le=384)] | None = None
    size: Annotated[Length, Field(ge=0.03, le=100)] | None = None
    tolerance: Annotated[Amount, Field(le=0.4)] = 0.05
    width: Annotated[Count, Field(le=4096)] = 512
    depth: Annotated[Count, Field(le=32)] = 8
    dropout: Annotated[Amount, Field(lt=1)] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _fill(cls, values: dict[str, Any]) -> dict[str, Any]:
        return PRESETS.get(str(values.get("preset")), PRESETS["fast"]) | values


def make_settings(options: dict[str, Any]) -> Settings:
    """Options that are None keep their defaults."""
    try:
        settings = Settings.model_validate({key: value for key, value in options.items() if value is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        key = problem["loc"][0]
        if problem["type"] == "extra_forbidden":
            raise InputError(f"unknown training option '{key}'; {suggestion(key, Settings.model_fields)}") from None
        cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise InputError(f"{key} {cause}, not {problem['input']!r}") from None
    usual = Settings.model_validate({"preset": settings.preset})
    for key, owners in OWNERS.items():
        if settings.preset not in owners and getattr(settings, key) != getattr(usual, key):
            raise InputError(f"{key} belongs to the {' or '.join(owners)} preset, not to {settings.preset}")
    if settings.size and settings.resolution:
        raise InputError("give size or resolution, not both")
    return settings
