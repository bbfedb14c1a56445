"""The base of all settings and file models, and their mistakes in plain words."""

import math
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic.fields import FieldInfo

from wayfix.core.errors import choose_from
from wayfix.core.numerals import COMMA_NUMBER, GROUPED, split_values, with_point


class Settings(BaseModel):
    """Checked, immutable values. Keys match in any letter case; unknown ones are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _fold_case(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        folded = {str(key).strip().lower(): value for key, value in data.items()}
        return {key: _as_meant(value, cls.model_fields.get(key)) for key, value in folded.items()}


def _as_meant(value: Any, field: FieldInfo | None) -> Any:
    """A choice in any letter case, and a number with a decimal comma."""
    if not (field and isinstance(value, str)):
        return value
    if get_origin(field.annotation) is Literal:
        return next((word for word in get_args(field.annotation) if str(word).lower() == value.strip().lower()), value)
    is_number = field.annotation in (float, float | None) and COMMA_NUMBER.fullmatch(value.strip())
    return with_point(value) if is_number and not GROUPED.fullmatch(value.strip()) else value


def parse_pose(value: Any) -> Any:
    """'X,Y,YAW' as three numbers; a list passes through."""
    if not isinstance(value, str):
        return value
    try:
        x, y, yaw = map(float, _three(value.strip().strip("[]()")))
    except ValueError:
        raise ValueError("expected X,Y,YAW in metres and radians, such as 1.5,-2,0") from None
    if not all(map(math.isfinite, (x, y, yaw))):
        raise ValueError("expected three finite numbers")
    return x, y, yaw


def _three(text: str) -> list[str]:
    words = text.replace(",", " ").split()
    return words if len(words) == 3 and ";" not in text else split_values(text)


def _known_version(version: int) -> int:
    if version != 1:
        raise ValueError("this wayfix reads version 1; a later one needs a newer wayfix")
    return version


PoseSetting = Annotated[tuple[float, float, float], BeforeValidator(parse_pose)]
Version1 = Annotated[int, AfterValidator(_known_version)]


def explain(error: ValidationError, model: type[BaseModel]) -> tuple[list[str | int], str, str]:
    """The keys that lead to the first mistake, its cause and its remedy."""
    # A misspelt key is also a missing one, and the misspelling is the better clue.
    first = min(error.errors(), key=lambda e: (e["loc"] != ("version",), e["type"] != "extra_forbidden"))
    keys = list(first["loc"])
    if first["type"] == "extra_forbidden":
        return keys, "unknown key", choose_from(str(keys[-1]), _fields_at(model, keys[:-1]))
    if first["type"] == "missing":
        return keys, "it is missing", "Add it."
    reason = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if isinstance(first["input"], str) and GROUPED.fullmatch(first["input"].strip()):
        reason = "its comma may mark decimals or thousands"
    if isinstance(first["input"], dict):
        return keys, reason, "Correct it."
    return keys, f"{first['input']!r:.80} is not valid: {reason}", "Correct the value."


def _fields_at(model: type[BaseModel], keys: list[str | int]) -> list[str]:
    for key in keys:
        if field := model.model_fields.get(str(key)):
            model = _model_in(field.annotation) or model
    return list(model.model_fields)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
