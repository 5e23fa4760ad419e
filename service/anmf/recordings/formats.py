"""Telling a file's format, and opening it with the right reader."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from numpy.typing import NDArray

from anmf.errors import AnmfError
from anmf.recordings.arrays import RecordingError, Selection, StoredArray
from anmf.recordings.binary.hdf5 import hdf5_arrays
from anmf.recordings.binary.matlab import mat_arrays
from anmf.recordings.binary.netcdf import netcdf_arrays, open_netcdf
from anmf.recordings.binary.numpy_files import PICKLE_REFUSAL, npy_arrays, npz_arrays
from anmf.recordings.binary.raw import RAW_SUFFIXES, raw_array
from anmf.recordings.binary.sigmf_files import SIGMF_ENDINGS, sigmf_array
from anmf.recordings.binary.wav import wav_arrays
from anmf.recordings.choice import choose, listing
from anmf.recordings.options import DecimalMark, RawType
from anmf.recordings.radars.infineon import recording_in, with_infineon_setup
from anmf.recordings.radars.ipix import ipix_arrays, is_ipix
from anmf.recordings.signatures import Format, format_of, peek
from anmf.recordings.text.lines import numbered_lines, text_encoding
from anmf.recordings.text.octave import OCTAVE_SIGNATURE, octave_arrays
from anmf.recordings.text.table import text_array
from anmf.recordings.ti.capture import TiOptions, ti_array

_DECOMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {
    Format.GZIP: gzip.open,
    Format.BZIP2: bz2.open,
    Format.XZ: lzma.open,
}
_PICKLE_SUFFIXES = (".pkl", ".pickle", ".p", ".npy")
_CONVERT = "unpack it, or save its samples as NumPy, MAT, HDF5, WAV or CSV"
_UNPACK = "holds something other than text: unpack it first"
_UNMARKED = (
    "has no header that is known. For a TI capture pass --ti-config FILE.cfg, and for bare "
    f"interleaved I and Q pass --raw {'|'.join(RawType)}"
)


@contextmanager
def open_recording(
    path: Path,
    *,
    variable: str | None = None,
    iq: tuple[str, str] | None = None,
    raw: RawType | None = None,
    header_bytes: int = 0,
    decimal: DecimalMark | None = None,
    ti: TiOptions | None = None,
) -> Iterator[StoredArray]:
    """The samples of a recording, with the axes that its author's program shows."""
    path = recording_in(path) if path.is_dir() else path
    with ExitStack() as resources:
        with _faults_explained(path):
            opener = _Opener(path, resources, variable, iq, decimal)
            array = opener.open(raw, header_bytes, ti)

        def read(part: Selection) -> NDArray[Any]:
            with _faults_explained(path):
                return array.read(part)

        yield replace(array, read=read)


@contextmanager
def _faults_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except AnmfError:
        raise
    except MemoryError as error:
        raise RecordingError(f"{path.name!r} is damaged or too large for memory") from error
    # The format libraries raise nearly every built-in type, and their own, on a damaged file.
    except Exception as error:
        if isinstance(error, OSError) and error.errno and error.strerror:
            raise RecordingError(f"cannot read {str(path)!r}: {error.strerror}") from error
        cause = str(error).strip().partition("\n")[0][:200]
        raise RecordingError(
            f"{_with_size(path)} is damaged or cut short: {cause or type(error).__name__}"
        ) from error


def _with_size(path: Path) -> str:
    text = f"{path.name!r} ({path.stat().st_size:,} bytes)"
    dataset = path.with_suffix(".sigmf-data")
    is_metadata = path.suffix == ".sigmf-meta" and dataset.exists()
    return f"{text} or {_with_size(dataset)}" if is_metadata else text


@dataclass(frozen=True)
class _Opener:
    path: Path
    resources: ExitStack
    variable: str | None
    iq: tuple[str, str] | None
    decimal: DecimalMark | None

    def open(self, raw: RawType | None, header_bytes: int, ti: TiOptions | None) -> StoredArray:
        if self.path.exists() and not self.path.is_file():
            raise RecordingError(f"{str(self.path)!r} is not a regular file")
        file = self.resources.enter_context(self.path.open("rb"))
        if not peek(file):
            raise RecordingError(f"{self.path.name!r} is empty")
        suffix = self.path.suffix.lower()
        marked = format_of(file, suffix)
        # Whoever steps over a header knows that it is there.
        if marked and not header_bytes and (raw or (ti and marked is not Format.NUMPY)):
            option = "--raw" if raw else "--ti-config"
            advice = f"leave out {option}" if isinstance(marked, Format) else _CONVERT
            raise RecordingError(f"{self.path.name!r} is {marked}, not bare samples: {advice}")
        if ti is not None:
            is_numpy = marked is Format.NUMPY
            return ti_array(self.path, self.resources, ti, header_bytes, is_numpy=is_numpy)
        if raw := raw or (RAW_SUFFIXES.get(suffix) if header_bytes or not marked else None):
            return self._choose([raw_array(file, raw, header_bytes)])
        if header_bytes:
            raise RecordingError("--header-bytes is for raw files: give the type with --raw")
        if self.path.name.lower().endswith(SIGMF_ENDINGS):
            return self._choose([sigmf_array(self.path, self.resources, self.variable)])
        return self._open_marked(file, marked)

    def _open_marked(self, file: IO[bytes], marked: str | None) -> StoredArray:
        wanted = self.iq or ([self.variable] if self.variable else [])
        match marked:
            case Format.NUMPY:
                return with_infineon_setup(self._choose(npy_arrays(file)), self.path)
            case Format.MAT:
                return self._choose(mat_arrays(self.path, wanted))
            case Format.HDF5 | Format.MAT_HDF5:
                matlab = marked is Format.MAT_HDF5
                return self._choose(hdf5_arrays(self.path, self.resources, wanted, matlab=matlab))
            case Format.NETCDF:
                return self._open_netcdf()
            case Format.WAV:
                return self._choose(wav_arrays(self.path, file, by_channel=bool(wanted)))
            case Format.ZIP:
                return self._open_zip(self.resources.enter_context(zipfile.ZipFile(file)))
            case Format.GZIP | Format.BZIP2 | Format.XZ:
                return self._open_text(_DECOMPRESSORS[marked](file), _UNPACK)
            case Format.TEXT | None:
                if peek(file)[0] == 0x80 and self.path.suffix.lower() in _PICKLE_SUFFIXES:
                    raise RecordingError(PICKLE_REFUSAL)
                return self._open_text(file, _UNMARKED)
        raise RecordingError(f"{self.path.name!r} is {marked}, which is not read: {_CONVERT}")

    def _choose(self, arrays: list[StoredArray]) -> StoredArray:
        return choose(arrays, self.variable, self.iq)

    def _open_netcdf(self) -> StoredArray:
        file = open_netcdf(self.path, self.resources)
        arrays = netcdf_arrays(file)
        if not is_ipix(file):
            return self._choose(arrays)
        polarisations = ipix_arrays(file, choose(arrays, "adc_data", None))
        if self.variable is None and self.iq is None:
            return polarisations[0]
        return self._choose(polarisations + arrays)

    def _open_zip(self, archive: zipfile.ZipFile) -> StoredArray:
        members = [
            name
            for name in archive.namelist()
            if not name.startswith("__MACOSX/") and name[-1] != "/"
        ]
        if any(name.endswith(".npy") for name in members):
            return self._choose(npz_arrays(archive, self.resources))
        if "[Content_Types].xml" in members or "mimetype" in members:
            raise RecordingError("this is a spreadsheet or document: save I and Q from it as CSV")
        member = members[0] if self.variable is None and len(members) == 1 else self.variable
        if member is None or member not in members:
            names = listing([repr(name) for name in members]) or "no file"
            raise RecordingError(f"name a text file with --variable NAME; the zip holds {names}")
        array = replace(self, variable=None)._open_text(archive.open(member), _UNPACK)
        return replace(array, name=member)

    def _open_text(self, file: IO[bytes], otherwise: str) -> StoredArray:
        head = peek(file)
        encoding = text_encoding(head)
        if encoding is None:
            raise RecordingError(f"{self.path.name!r} {otherwise}")
        # Digits are the same in every code page, so bytes that do not decode spoil only a header.
        text = self.resources.enter_context(io.TextIOWrapper(file, encoding, errors="replace"))
        if OCTAVE_SIGNATURE.search(head.decode(encoding, errors="replace")):
            return self._choose(octave_arrays(numbered_lines(text)))
        return text_array(
            numbered_lines(text),
            self.resources,
            variable=self.variable,
            iq=self.iq,
            decimal=self.decimal,
        )
