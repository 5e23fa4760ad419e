"""Pydantic's findings as one refusal that names the field, what came and what was expected."""

from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, Tag

from anmf.codecs.documents import describe
from anmf.errors import AnmfError, InvalidInputError

_MOST_FAULTS = 4
_NAME_LENGTH = 60
_CODES = {"extra_forbidden": "unknown_field", "missing": "missing_field"}

STEERING_FORMS = 'a complex vector, {"doppler": f}, {"angle_deg": θ} or a space-time value'
_BANK_FORMS = '{"doppler_bins": M}, {"angles_deg": [...]}, a grid or a list of steering values'
_AXIS_FORMS = '{"bins": M}, {"first": A, "last": B, "count": M} or a list'
# Where the fields of one model would not tell all that may stand, by the last step of a location.
_INNER_FORMS = {
    **dict.fromkeys(["<angle>", "<doppler>"], STEERING_FORMS),
    **dict.fromkeys(["<angles>", "<bins>", "<list>"], _BANK_FORMS),
    **dict.fromkeys(["<axis-bins>", "<span>", "<values>"], _AXIS_FORMS),
}


def refusal(faults: Sequence[Mapping[str, Any]], model: type[BaseModel] | None = None) -> AnmfError:
    """`faults` are those of a `ValidationError`, which `model` raised."""
    faults = [fault for fault in faults if fault["type"] != "default_factory_not_called"]
    # A misspelt field comes first, and explains what its object is missing.
    faults.sort(key=lambda fault: fault["type"] != "extra_forbidden")
    misspelt = {fault["loc"][:-1] for fault in faults if fault["type"] == "extra_forbidden"}
    faults = [f for f in faults if f["type"] != "missing" or f["loc"][:-1] not in misspelt]
    cause = _cause(faults[0])
    code = cause.code if cause else _CODES.get(faults[0]["type"], "invalid_field")
    details = (_explain(fault, model) for fault in faults[:_MOST_FAULTS])
    return InvalidInputError(code, ". ".join(details).replace("?. ", "? "))


def _cause(fault: Mapping[str, Any]) -> AnmfError | None:
    cause = fault.get("ctx", {}).get("error")
    return cause if isinstance(cause, AnmfError) else None


def _explain(fault: Mapping[str, Any], model: type[BaseModel] | None) -> str:
    if cause := _cause(fault):
        return cause.detail
    location = fault["loc"]
    if fault["type"] == "extra_forbidden":
        name = str(location[-1])[:_NAME_LENGTH]
        *owner, _ = location
        fields = _fields_at(model, owner)
        likely = get_close_matches(name.lower(), fields, n=1)
        advice = f"did you mean {likely[0]}?" if likely else f"expected {', '.join(fields)}"
        if not owner:
            return f"unknown field {describe(name)}; {advice}"
        if owner[-1] in _INNER_FORMS:
            advice = f"expected {_INNER_FORMS[owner[-1]]}"
        return f"{_place(owner)} has an unknown field {describe(name)}; {advice}"
    place = _place(location)
    if fault["type"] == "missing":
        return f"{place} is missing"
    if fault["type"] == "value_error":
        reason = str(fault["ctx"]["error"])
        return f"{place}: {reason}" if place else reason
    if fault["type"] in ("model_type", "list_type") and location[-1] in _INNER_FORMS:
        return f"{place} is {describe(fault['input'])}; expected {_INNER_FORMS[location[-1]]}"
    if fault["type"] == "model_type":
        fields = _fields_at(model, location)
        return f"{place} is {describe(fault['input'])}; expected an object of {', '.join(fields)}"
    if fault["type"] in ("too_short", "too_long"):
        context = fault["ctx"]
        least, most = context.get("min_length"), context.get("max_length")
        bound = f"at least {least}" if least else f"at most {most}"
        return f"{place} has {len(fault['input'])} items; expected {bound}"
    expected = fault["msg"].replace("Input should be", "expected")
    return f"{place} is {describe(fault['input'])}; {expected[0].lower()}{expected[1:]}"


def _fields_at(model: type[BaseModel] | None, location: Sequence[str | int]) -> list[str]:
    """The fields of the object at `location` in a `model`."""
    kinds: list[Any] = [model]
    for step in location:
        inner = [kind for outer in kinds for kind in _kinds_within(outer)]
        if str(step).startswith("<"):
            kinds = [kind for kind in inner if Tag(str(step)) in getattr(kind, "__metadata__", ())]
        elif isinstance(step, str):
            kinds = [field.annotation for kind in inner if (field := _fields(kind).get(step))]
    return [name for outer in kinds for kind in _kinds_within(outer) for name in _fields(kind)]


def _kinds_within(kind: Any) -> Iterator[Any]:
    yield kind
    for argument in get_args(kind):
        yield from _kinds_within(argument)


def _fields(kind: Any) -> Mapping[str, Any]:
    return kind.model_fields if isinstance(kind, type) and issubclass(kind, BaseModel) else {}


def _place(location: Sequence[str | int]) -> str:
    # The tags of union members are in angle brackets, and are no part of the body.
    steps = (step for step in location if not str(step).startswith("<"))
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)[1:]
