"""The hyperparameters of training, with their defaults. docs/ddf.md explains them."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, model_validator

from renderer.core.errors import InputError
from renderer.scene.validation import suggestion
from renderer.scene.values import Amount, Integer, Length, Section

Count = Annotated[Integer, Field(ge=1, lt=2**31)]
PRESETS: dict[str, dict[str, Any]] = {
    "fast": {"steps": 2000, "learning_rate": 1e-2, "delta": 2.0, "direction_samples": 4, "marching_samples": 1},
    "paper": {"steps": 20_000, "learning_rate": 1e-3, "delta": 0.1, "direction_samples": 2, "marching_samples": 2},
}
OWN_KEYS = {"fast": ("resolution", "tolerance"), "paper": ("width", "depth", "dropout")}


class Settings(Section):
    preset: Literal["fast", "paper"] = "fast"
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
    for preset, keys in OWN_KEYS.items():
        for key in keys if preset != settings.preset else ():
            if getattr(settings, key) != Settings.model_fields[key].default:
                raise InputError(f"{key} belongs to the {preset} preset, not to {settings.preset}")
    return settings
