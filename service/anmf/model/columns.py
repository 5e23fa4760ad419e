"""Detections, plots and objects are worked out and stored as columns, and answered as rows."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from anmf.model.answers import Detection, Plot, RadarObject, VectorDesign

Row = TypeVar("Row", Detection, Plot, RadarObject, VectorDesign)


def as_rows(kind: type[Row], columns: Mapping[str, NDArray[Any]]) -> list[Row]:
    """NaN becomes None. An earlier release's columns may lack the last fields."""
    listed = (columns[field.name].tolist() for field in fields(kind)[: len(columns)])
    return list(map(kind, *([v if v == v else None for v in values] for values in listed)))


def as_columns(kind: type[Row], rows: Sequence[Row]) -> dict[str, NDArray[Any]]:
    """None becomes NaN."""
    listed = {field.name: [getattr(row, field.name) for row in rows] for field in fields(kind)}
    return {name: np.array(v, float if None in v else None) for name, v in listed.items()}
