"""A client of the HTTP service: NumPy in and out, binary on the wire, safe retries.

A refusal is raised as the matching class of `anmf.errors`, with the service's `code` and `detail`.
"""

from anmf.client._client import Client
from anmf.model.answers import (
    CellState,
    Detection,
    DetectionEvent,
    FrameResult,
    Gap,
    IngestResult,
    Plot,
    RadarObject,
    Result,
)
from anmf.model.answers import VectorDesign as Design

__all__ = [
    "CellState",
    "Client",
    "Design",
    "Detection",
    "DetectionEvent",
    "FrameResult",
    "Gap",
    "IngestResult",
    "Plot",
    "RadarObject",
    "Result",
]
