"""The request bodies: their fields, and how their bytes become checked values."""

import re
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
)

from anmf.codecs.arrays import is_array, read_frame, read_matrix, read_vector
from anmf.codecs.documents import JsonList, describe, unfolded
from anmf.codecs.validation import STEERING_FORMS, refusal
from anmf.config.channel import ChannelConfig, EstimatorName, Pfa, Rho, RuleName
from anmf.errors import InvalidInputError
from anmf.model.banks import SteeringValue
from anmf.model.samples import Samples
from anmf.model.scalars import Number, StrictModel

Model = TypeVar("Model", bound=BaseModel)

# These may hold samples, so their own validators read their lists.
_ARRAY_FIELDS = {"snapshots", "frame", "primary", "secondary", "steering"}
_PAIRS = re.compile(rb"\[\s*\[\s*[-\d]")


def _vector(value: object, info: ValidationInfo) -> Samples:
    return read_vector(value, str(info.field_name), info.context)


def _matrix(value: object, info: ValidationInfo) -> Samples:
    return read_matrix(value, str(info.field_name), info.context)


def _frame(value: object, info: ValidationInfo) -> Samples:
    return read_frame(value, str(info.field_name), info.context)


def _steering(value: object, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    decoded = _steering_value(value, "steering", info.context)
    return validate(unfolded(decoded, "steering")) if isinstance(decoded, dict) else decoded


def _steering_value(value: object, field: str, dimension: int | None) -> Any:
    if is_array(value):
        return read_vector(value, field, dimension)
    if not isinstance(value, dict):
        raise InvalidInputError(
            "invalid_field", f"{field} is {describe(value)}; expected {STEERING_FORMS}"
        )
    return value


# The OpenAPI document swaps these titles for the schemas of the array forms.
ComplexVector = Annotated[Any, PlainValidator(_vector), WithJsonSchema({"title": "ComplexVector"})]
ComplexMatrix = Annotated[Any, PlainValidator(_matrix), WithJsonSchema({"title": "ComplexMatrix"})]
ComplexFrame = Annotated[Any, PlainValidator(_frame), WithJsonSchema({"title": "ComplexFrame"})]
Steering = Annotated[SteeringValue, WrapValidator(_steering)]
ScrDb = Annotated[
    Annotated[Number, Field(ge=-200, le=200)] | None,
    Field(
        description="Target power over mean clutter power, per sample, in dB. "
        "With it the answer has `detection_probability`."
    ),
]


class SnapshotsRequest(StrictModel):
    """Secondary snapshots, one a row, oldest first."""

    snapshots: ComplexMatrix


class FrameRequest(StrictModel):
    """Row k is the primary of cell k: N samples, or elements × N on a channel of several."""

    frame: ComplexFrame


class CellDetectRequest(StrictModel):
    """One primary vector to test against a cell's window."""

    primary: ComplexVector
    steering: Steering
    pfa: Pfa | None = Field(default=None, description="In place of the channel's.")
    scr_db: ScrDb = None


class DetectRequest(StrictModel):
    """One primary vector to test against the snapshots that come with it."""

    secondary: ComplexMatrix
    primary: ComplexVector
    steering: Steering
    estimator: EstimatorName = "rte"
    pfa: Pfa = 1e-4
    threshold_rule: RuleName = "calibrated"
    rho: Rho | None = Field(default=None, description="A number fixes ρ; null designs it.")
    scr_db: ScrDb = None


def validated(model: type[Model], fields: dict[str, Any], dimension: int | None = None) -> Model:
    for name in fields.keys() - _ARRAY_FIELDS:
        if name in model.model_fields:
            fields[name] = unfolded(fields[name], name)
    try:
        return model.model_validate(fields, context=dimension)
    except ValidationError as error:
        raise refusal(error.errors(include_url=False), model) from None


def channel_config(fields: dict[str, Any]) -> ChannelConfig:
    # So that an answer can be edited and sent back.
    fields.pop("warnings", None)
    if "steering" in fields:
        fields["steering"] = unfolded(_bank(fields["steering"]), "steering")
    return validated(ChannelConfig, fields)


def _bank(bank: object) -> Any:
    if not isinstance(bank, JsonList):
        # One array in place of the list holds a vector a row.
        return list(read_matrix(bank, "steering")) if is_array(bank) else bank
    # Bare pairs are one vector, but two of them could as well be two real vectors.
    if _PAIRS.match(bank.text) and bank.text.count(b"[") > 3:
        return [read_vector(bank, "steering")]
    return [
        _steering_value(value, f"steering[{index}]", None)
        for index, value in enumerate(bank.items("steering"))
    ]
