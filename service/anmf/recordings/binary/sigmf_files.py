"""SigMF recordings, as a pair of files or an archive.

The sigmf package is not used: it takes `core:offset` for damage, reads the headers between
captures as samples, and loads a compressed archive whole.
"""

import bisect
import hashlib
import itertools
import json
import os
import re
import shutil
import tarfile
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from anmf.recordings.arrays import RecordingError, Selection, StoredArray
from anmf.recordings.binary.raw import interleaved_array
from anmf.recordings.choice import listing

SIGMF_ENDINGS = (".sigmf", ".sigmf-meta", ".sigmf-data", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

_DATATYPE = re.compile(r"([cr])([fiu])(8|16|32|64)(?:_([lb])e)?")


def sigmf_array(path: Path, resources: ExitStack, variable: str | None) -> StoredArray:
    """The samples, shaped (time,) or (time, channels). `variable` picks among an archive's."""
    if path.suffix.lower() in (".sigmf-meta", ".sigmf-data"):
        metadata, dataset = _open_pair(path, resources)
    else:
        metadata, dataset = _open_archive(path, resources, variable)
    fields = metadata["global"]
    part_type = _part_type(fields["core:datatype"])
    channels = fields.get("core:num_channels", 1)
    chunks = _chunks(metadata, dataset, 2 * part_type.itemsize * channels)
    dataset.seek(0)
    stated = fields.get("core:sha512")
    if stated and stated.lower() != hashlib.file_digest(cast(Any, dataset), "sha512").hexdigest():
        raise ValueError("the dataset does not match its core:sha512")

    across = (channels,) if channels > 1 else ()
    pieces = [interleaved_array(dataset, (count, *across), part_type, at) for at, count in chunks]
    starts = [0, *itertools.accumulate(count for _, count in chunks)]

    def read(part: Selection) -> NDArray[Any]:
        start, stop = part[0].start, part[0].stop
        reads = []
        for at in range(bisect.bisect_right(starts, start) - 1, bisect.bisect_left(starts, stop)):
            span = slice(max(start - starts[at], 0), min(stop, starts[at + 1]) - starts[at])
            reads.append(pieces[at].read((span, *part[1:])))
        return np.concatenate(reads)

    notes = []
    if (captures := len(metadata.get("captures", []))) > 1:
        notes.append(f"The {captures} captures are read as one stream.")
    ends = [
        mark.get("core:sample_start", 0) + mark.get("core:sample_count", 0)
        for mark in metadata.get("annotations", [])
    ]
    if max(ends, default=0) > fields.get("core:offset", 0) + starts[-1]:
        notes.append("Warning: the dataset ends before its last annotation. It may be cut short.")
    return StoredArray((starts[-1], *across), True, read, variable or "", tuple(notes))


def _part_type(datatype: str) -> np.dtype[Any]:
    found = _DATATYPE.fullmatch(datatype)
    if found is None:
        raise RecordingError(f"core:datatype is {datatype[:40]!r}, which is not a SigMF type")
    if found[1] == "r":
        raise RecordingError(f"the samples are real ({datatype}); the detector needs I and Q")
    return np.dtype(f"{'>' if found[4] == 'b' else '<'}{found[2]}{int(found[3]) // 8}")


def _chunks(metadata: Any, dataset: IO[bytes], sample_bytes: int) -> list[tuple[int, int]]:
    """The first byte and the count of each run of samples between headers."""
    fields, captures = metadata["global"], metadata.get("captures", [])
    # Indices count from core:offset, though some writers count those of captures from 0.
    origin = fields.get("core:offset", 0)
    if any(capture.get("core:sample_start", 0) < origin for capture in captures):
        origin = 0
    chunks, byte, sample = [], 0, 0
    for capture in captures:
        if header := capture.get("core:header_bytes", 0):
            count = capture.get("core:sample_start", 0) - origin - sample
            chunks.append((byte, count))
            byte, sample = byte + count * sample_bytes + header, sample + count
    end = dataset.seek(0, os.SEEK_END) - fields.get("core:trailing_bytes", 0)
    count, spare = divmod(end - byte, sample_bytes)
    chunks.append((byte, count))
    if any(count < 0 for _, count in chunks):
        raise ValueError("its captures are out of order, or start past the end of the dataset")
    if spare:
        raise ValueError("the dataset ends inside a sample")
    return [chunk for chunk in chunks if chunk[1]]


def _open_pair(path: Path, resources: ExitStack) -> tuple[Any, IO[bytes]]:
    described = path if path.suffix.lower() == ".sigmf-meta" else path.with_suffix(".sigmf-meta")
    if not described.exists():
        raise RecordingError(f"{described.name!r} is missing; without it, give the type with --raw")
    metadata = json.loads(described.read_bytes())
    dataset = path.with_name(_dataset_name(metadata, described.name))
    if not dataset.is_file():
        raise RecordingError(f"{dataset.name!r}, the dataset, is missing")
    return metadata, resources.enter_context(dataset.open("rb"))


def _open_archive(path: Path, resources: ExitStack, variable: str | None) -> tuple[Any, IO[bytes]]:
    extract: Any
    if path.suffix.lower() == ".zip":
        zipped = resources.enter_context(zipfile.ZipFile(path))
        names, extract = zipped.namelist(), zipped.open
    else:
        tarred = resources.enter_context(tarfile.open(path))  # noqa: SIM115
        names, extract = [member.name for member in tarred if member.isfile()], tarred.extractfile
    members = {PurePosixPath(name): name for name in names}
    takes = {at.stem: at for at in members if at.suffix == ".sigmf-meta" and at.name[:2] != "._"}
    chosen = next(iter(takes)) if len(takes) == 1 and variable is None else variable
    if chosen is None or chosen not in takes:
        held = listing([repr(name) for name in takes]) or "no .sigmf-meta file"
        raise RecordingError(f"name a recording with --variable NAME; the archive holds {held}")
    metadata = json.loads(extract(members[takes[chosen]]).read())
    dataset = takes[chosen].with_name(_dataset_name(metadata, takes[chosen].name))
    if dataset not in members:
        raise RecordingError(f"{dataset.name!r}, the dataset, is missing from the archive")
    copy = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(extract(members[dataset]), copy)
    return metadata, copy


def _dataset_name(metadata: Any, metadata_name: str) -> str:
    stated = metadata["global"].get("core:dataset")
    return Path(stated).name if stated else Path(metadata_name).with_suffix(".sigmf-data").name
