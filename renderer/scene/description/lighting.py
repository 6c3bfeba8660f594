"""The keys of lights."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from renderer.scene.values import (
    WHITE,
    Amount,
    Color,
    Direction,
    File,
    Length,
    Number,
    Point,
    Radiance,
    Section,
    Turn,
    typed,
)


class PointLight(Section):
    type: Literal["point"]
    position: Point = (0.0, 3.0, 0.0)
    intensity: Radiance = (10.0, 10.0, 10.0)
    range: Length | None = None


class SpotLight(PointLight):
    type: Literal["spot"]  # type: ignore[assignment]
    direction: Direction = (0.0, -1.0, 0.0)
    angle: Annotated[Length, Field(le=360)] = 90.0
    inner_angle: Amount = 0.0

    @model_validator(mode="after")
    def _is_a_cone(self) -> "SpotLight":
        if self.inner_angle > self.angle:
            raise ValueError("has an `inner_angle` that is wider than its `angle`")
        return self


class SunLight(Section):
    type: Literal["sun"]
    direction: Direction = (0.0, -1.0, 0.0)
    irradiance: Radiance = (3.0, 3.0, 3.0)
    angle: Annotated[Amount, Field(le=180)] = 0.0


class EnvironmentLight(Section):
    type: Literal["environment"]
    file: File | None = None
    color: Radiance = WHITE
    scale: Amount = 1.0
    rotate: Number = 0.0
    matrix: Turn | None = None
    """Turns or mirrors the map, after `rotate`: from its directions to the world's."""


class StudioLight(Section):
    type: Literal["studio"]
    color: Radiance = WHITE
    scale: Amount = 1.0
    rotate: Number = 0.0


class SkyLight(Section):
    """A clear sky with its sun. At scales of 1 it is as bright as Mitsuba's `sunsky`."""

    type: Literal["sky"]
    sun: Direction = (0.5, 0.7, 0.5)
    """Towards the sun, in the world."""
    up: Direction = (0.0, 1.0, 0.0)
    turbidity: Annotated[Number, Field(ge=1, le=10)] = 3.0
    ground_albedo: Color = (0.3, 0.3, 0.3)
    sky_scale: Amount = 1.0
    sun_scale: Amount = 1.0
    angle: Annotated[Amount, Field(le=180)] = 0.5358


def _light_type(keys: dict[str, Any]) -> str:
    return (
        "point" if "position" in keys else "sun" if "direction" in keys else "sky" if "sun" in keys else "environment"
    )


AnyLight = Annotated[
    PointLight | SpotLight | SunLight | EnvironmentLight | StudioLight | SkyLight,
    Field(discriminator="type"),
    typed(_light_type),
]
