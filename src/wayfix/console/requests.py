"""The requests of the HTTP interface, the models of their bodies, and the answers."""

import json
from typing import Annotated, NamedTuple, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from wayfix.core.settings import explain
from wayfix.runtime.placement import LARGEST_HEADING
from wayfix.site.marks import FARTHEST, Name

LARGEST_SIGMA = 100.0  # m or rad

Model = TypeVar("Model", bound=BaseModel)
Metres = Annotated[float, Field(ge=-FARTHEST, le=FARTHEST, strict=True)]
Radians = Annotated[float, Field(ge=-LARGEST_HEADING, le=LARGEST_HEADING, strict=True)]
Sigma = Annotated[float, Field(gt=0, le=LARGEST_SIGMA, strict=True)]


class Request(NamedTuple):
    method: str
    path: str
    query: dict[str, str]
    body: bytes
    client: str
    """Who it is from, in words for the log."""


class Answer(NamedTuple):
    status: int
    content_type: str
    body: bytes

    @classmethod
    def of(cls, content: object, status: int = 200) -> "Answer":
        return cls(status, "application/json", json.dumps(content).encode())


class RefusedError(Exception):
    """A request cannot be carried out. Its text says why, and what to do."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


class PoseBody(Body):
    """A pose by its numbers or its name, a search, or only a floor."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    x: Metres | None = None
    y: Metres | None = None
    yaw: Radians | None = None
    sigma: tuple[Sigma, Sigma, Sigma] | None = None
    name: str = Field("", max_length=80)
    search: bool = Field(False, strict=True)
    floor: str | None = Field(None, max_length=255)

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        numbers = sum(value is not None for value in (self.x, self.y, self.yaw))
        ways = (numbers > 0) + bool(self.name) + self.search
        if numbers not in (0, 3) or ways > 1 or not (ways or self.floor):
            raise ValueError("it takes x, y and yaw, or a name, or search, or only a floor")
        return self


class TeachBody(Body):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: Name


class BoxQuery(Body):
    """A part of the map, in cells from its origin."""

    column: int = Field(0, ge=0)
    row: int = Field(0, ge=0)
    columns: int | None = Field(None, ge=1)
    rows: int | None = Field(None, ge=1)


def parse(model: type[Model], given: bytes | dict[str, str]) -> Model:
    """Return a request's JSON body, or its query, as a model."""
    try:
        return model.model_validate_json(given) if isinstance(given, bytes) else model.model_validate(given)
    except ValidationError as error:
        if error.errors()[0]["type"] == "json_invalid":
            raise RefusedError(400, 'The body is not JSON. Send such as {"x": 1.5, "y": -2, "yaw": 0}.') from None
        keys, cause, remedy = explain(error, model)
        place = ".".join(f"{key!s:.40}" for key in keys) or "The body"
        raise RefusedError(400, f"{place}: {cause}. {remedy}") from None
