"""Telling a file's format from its first bytes."""

import os
import re
from enum import StrEnum
from typing import IO

from anmf.recordings.text.lines import text_encoding

HEAD_BYTES = 4096


class Format(StrEnum):
    """The formats that are read, by the names that messages give them."""

    NUMPY = "a NumPy file"
    MAT = "a MAT file"
    MAT_HDF5 = "a MAT 7.3 file"
    HDF5 = "an HDF5 file"
    NETCDF = "a netCDF file"
    WAV = "a WAV file"
    ZIP = "a zip archive"
    GZIP = "a gzip file"
    BZIP2 = "a bzip2 file"
    XZ = "an xz file"
    TEXT = "text"


# Those that are not read are known too, so that their headers are never taken for samples.
_SIGNATURES: dict[bytes, str] = {
    rb"\x93NUMPY": Format.NUMPY,
    rb"MATLAB 7\.3": Format.MAT_HDF5,
    rb"MATLAB 5\.0": Format.MAT,
    rb"CDF[\x01\x02]": Format.NETCDF,
    rb"(RIFF|RIFX|RF64)....WAVE": Format.WAV,
    rb"PK\x03\x04": Format.ZIP,
    rb"\x1f\x8b\x08[\x00-\x1f]": Format.GZIP,
    rb"BZh[1-9]1AY&SY": Format.BZIP2,
    rb"\xfd7zXZ\x00": Format.XZ,
    rb"CDF\x05": "a netCDF file of the 64-bit data kind",
    rb"\xcd\xf3\x00\x01|\xcd\xf2\x60\x02": "a NASA CDF file",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"Octave-1-[LB]": "an Octave binary file",
    rb"TDSm": "a LabVIEW TDMS file",
    rb"BLUE(EEEI|IEEE)": "a MIDAS BLUE file",
    rb"SIMPLE  =": "a FITS file",
    rb"PAR1": "a Parquet file",
    rb"ARROW1|FEA1": "an Arrow file",
    rb"SQLite format 3": "an SQLite database",
    rb"#ROSBAG|\x89MCAP": "a ROS bag",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1": "a pcap file",
    rb"\n\r\r\n.\x00\x00\x00": "a pcapng file",
    rb"fLaC|OggS|FORM....AIF|\.snd|caff\x00|riff\x2e\x91": "an audio file other than WAV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook",
    rb"\x89PNG|\xff\xd8\xff[\xe0\xe1]|%PDF-": "a picture or a document",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|\x04\x22\x4d\x18|.{257}ustar": "an archive",
}
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_ROWS_OF_NUMBERS = re.compile(r"(?:[\r\n][ \t\"(\[+-]*+[0-9][ -~\t]*+[\r\n]*(?=[\r\n])){4}")


def format_of(file: IO[bytes], suffix: str) -> str | None:
    """A `Format`, the name of one that is not read, or None if nothing marks the file."""
    head = peek(file)
    for signature, name in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return name
    if _is_hdf5(file):
        return Format.HDF5
    if encoding := text_encoding(head):
        has_rows = _ROWS_OF_NUMBERS.search(head.decode(encoding, errors="replace"))
        return Format.TEXT if has_rows else None
    return Format.MAT if suffix == ".mat" else None  # version 4 has no signature


def peek(file: IO[bytes]) -> bytes:
    head = file.read(HEAD_BYTES)
    file.seek(0)
    return head


def _is_hdf5(file: IO[bytes]) -> bool:
    """The signature follows a user block of 0, 512, 1024, 2048, ... bytes."""
    size, offset, found = file.seek(0, os.SEEK_END), 0, False
    while offset < size and not found:
        file.seek(offset)
        found = file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
        offset = max(2 * offset, 512)
    file.seek(0)
    return found
