import gzip
import json
import pickle
import struct
import tarfile
import wave
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import sigmf
from numpy.testing import assert_array_equal

from anmf.recordings.formats import open_recording
from anmf.recordings.options import RawType
from tests.recordings.helpers import interleaved, read_all, refusal, whole_samples

SAMPLES = whole_samples(40, 3)


def compound(samples, names=("real", "imag"), part="<i2"):
    records = np.empty(samples.shape, [(name, part) for name in names])
    records[names[0]], records[names[1]] = samples.real, samples.imag
    return records


def write_npy(path, samples):
    with path.open("wb") as file:
        np.save(file, samples)


def write_hdf5(path, samples, **options):
    with h5py.File(path, "w", **options) as file:
        file.create_dataset("radar/iq", data=samples, compression="gzip")
        file["radar/gain"] = 3.0
        file["comment"] = "text"


def write_big_endian_mat4(path, samples):
    header = struct.pack(">5i", 1000, *samples.shape, 1, 3) + b"iq\0"
    parts = (part.astype(">f8").tobytes(order="F") for part in (samples.real, samples.imag))
    path.write_bytes(header + b"".join(parts))


def write_mat73(path, samples):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["iq"] = compound(samples.T, part="<f8")
        file["iq"].attrs["MATLAB_class"] = np.bytes_("double")
        file["title"] = np.array([[104], [105]], "<u2")
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_sigmf(path, samples, datatype="ci16_le", part="<i2", zero=0):
    fields = {"core:datatype": datatype, "core:version": "1.2.0"}
    fields["core:num_channels"] = samples.shape[1]
    document = {"global": fields, "captures": [{"core:sample_start": 0}], "annotations": []}
    path.with_suffix(".sigmf-meta").write_text(json.dumps(document))
    (interleaved(samples) + zero).astype(part).tofile(path.with_suffix(".sigmf-data"))


def write_sigmf_archive(path, samples):
    write_sigmf(path.with_name("take"), samples)
    with tarfile.open(path, "w:gz" if path.suffix == ".gz" else "w") as archive:
        for suffix in (".sigmf-meta", ".sigmf-data"):
            archive.add(path.with_name("take" + suffix), f"take/take{suffix}")


WRITERS = {
    "plain.npy": write_npy,
    "no_suffix": write_npy,
    "fortran.npy": lambda path, x: write_npy(path, np.asfortranarray(x)),
    "big_endian.npy": lambda path, x: write_npy(path, x.astype(">c8")),
    "compound.npy": lambda path, x: write_npy(path, compound(x, ("I", "Q"))),
    "plain.npz": lambda path, x: np.savez(path, iq=x, prf=1000.0, notes=np.array([{}])),
    "packed.npz": lambda path, x: np.savez_compressed(path, iq=np.asfortranarray(x)),
    "v4.mat": lambda path, x: scipy.io.savemat(path, {"iq": x}, format="4"),
    "v4_big_endian.mat": write_big_endian_mat4,
    "v5.mat": lambda path, x: scipy.io.savemat(path, {"iq": x, "header": np.ones((99, 9))}),
    "v7.mat": lambda path, x: scipy.io.savemat(path, {"s": {"iq": x}}, do_compression=True),
    "v73.mat": write_mat73,
    "native.h5": write_hdf5,
    "user_block.h5": lambda path, x: write_hdf5(path, x, userblock_size=16384),
    "compound.h5": lambda path, x: write_hdf5(path, compound(x)),
    "imaginary_first.h5": lambda path, x: write_hdf5(path, compound(1j * x.conj(), ("im", "re"))),
    "pair.sigmf-data": write_sigmf,
    "pair.sigmf-meta": write_sigmf,
    "archive.sigmf": write_sigmf_archive,
    "archive.sigmf.gz": write_sigmf_archive,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_samples_and_axes_that_were_saved(tmp_path, name):
    WRITERS[name](tmp_path / name, SAMPLES)
    assert_array_equal(read_all(tmp_path / name), SAMPLES)
    with open_recording(tmp_path / name) as array:
        assert_array_equal(array.read((slice(7, 19), slice(1, 3))), SAMPLES[7:19, 1:3])


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused_with_the_place(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, whole_samples(4000, 3))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 - 1])
    detail = refusal(path, {"axes": "pulse,cell", "block": 4})
    assert "cut short" in detail
    assert f"{path.stat().st_size:,}" in detail


@pytest.mark.parametrize("name", [*WRITERS, "a.csv", "a.cs16"])
def test_an_empty_file_is_refused(tmp_path, name):
    (tmp_path / name).touch()
    assert "is empty" in refusal(tmp_path / name)


@pytest.mark.parametrize(
    ("datatype", "part", "zero", "scale"),
    [
        ("ci8", "i1", 0, 1),
        ("cu8", "u1", 128, 1),
        ("cu16_le", "<u2", 32768, 1),
        ("ci16_be", ">i2", 0, 1),
        ("ci32_le", "<i4", 0, 16_777_217),
        ("cf32_le", "<f4", 0, 1),
        ("cf64_be", ">f8", 0, 1e100),
    ],
)
def test_sigmf_types_lose_no_precision(tmp_path, datatype, part, zero, scale):
    samples = SAMPLES[:, :1] * scale
    write_sigmf(tmp_path / "a", samples, datatype, part, zero)
    assert_array_equal(read_all(tmp_path / "a.sigmf-meta"), samples[:, 0])


def test_sigmf_that_is_real_or_incomplete_is_refused(tmp_path):
    write_sigmf(tmp_path / "a", SAMPLES, "ri16_le")
    assert "real (ri16_le)" in refusal(tmp_path / "a.sigmf-meta")
    write_sigmf(tmp_path / "a", SAMPLES)
    (tmp_path / "a.sigmf-data").write_bytes(b"\0" * 7)
    assert "'a.sigmf-data' (7 bytes) is damaged or cut short" in refusal(tmp_path / "a.sigmf-meta")
    (tmp_path / "a.sigmf-data").rename(tmp_path / "b.sigmf-data")
    assert "'a.sigmf-data', the dataset, is missing" in refusal(tmp_path / "a.sigmf-meta")
    assert "'b.sigmf-meta' is missing" in refusal(tmp_path / "b.sigmf-data")


@pytest.mark.parametrize(
    ("kind", "part", "zero"),
    [
        ("int8", "i1", 0),
        ("uint8", "u1", 128),
        ("int16", "<i2", 0),
        ("int16be", ">i2", 0),
        ("uint16", "<u2", 32768),
        ("uint16be", ">u2", 32768),
        ("complex64", "<f4", 0),
        ("complex128", "<f8", 0),
    ],
)
def test_raw_samples_follow_a_header(tmp_path, kind, part, zero):
    path = tmp_path / "capture.bin"
    path.write_bytes(b"\0header" + (interleaved(SAMPLES) + zero).astype(part).tobytes())
    assert_array_equal(read_all(path, raw=RawType(kind), header_bytes=7), SAMPLES.ravel())
    assert "ends inside sample 120" in refusal(path, raw=RawType(kind), header_bytes=6)
    assert "pass --raw" in refusal(path)


def test_a_suffix_that_states_the_raw_type_is_enough(tmp_path):
    SAMPLES.astype("<c8").tofile(tmp_path / "a.cf32")
    assert_array_equal(read_all(tmp_path / "a.cf32"), SAMPLES.ravel())


def test_several_candidates_are_listed_and_chosen_by_name(tmp_path):
    path = tmp_path / "a.mat"
    cell = np.empty((1, 2), object)
    cell[0, 0], cell[0, 1] = "text", 3 * SAMPLES
    contents = {"hh": SAMPLES, "s": {"vv": 2 * SAMPLES}, "c": cell}
    scipy.io.savemat(path, contents | {"I": SAMPLES.real, "Q": SAMPLES.imag, "prf": 1e3})
    for detail in (refusal(path), refusal(path, variable="hv")):
        assert "'hh' (40 × 3 complex), 's.vv' (40 × 3 complex), 'c{2}'" in detail
    assert "--variable" in refusal(path)
    assert_array_equal(read_all(path, variable="s.vv"), 2 * SAMPLES)
    assert_array_equal(read_all(path, variable="c{2}"), 3 * SAMPLES)
    assert_array_equal(read_all(path, iq=("I", "Q")), SAMPLES)
    assert "two real arrays of one shape" in refusal(path, iq=("I", "prf"))


def test_a_short_complex_array_is_not_taken_for_the_samples(tmp_path):
    np.savez(tmp_path / "a.npz", i=SAMPLES.real, q=SAMPLES.imag, calibration=SAMPLES[0])
    assert "--iq" in refusal(tmp_path / "a.npz")


def test_structs_and_cells_of_mat73_have_matlab_names(tmp_path):
    path = tmp_path / "a.mat"
    write_mat73(path, SAMPLES)
    with h5py.File(path, "r+") as file:
        file.copy("iq", "#refs#/b")
        file.move("iq", "run/iq")
        file["takes"] = np.array([[file["#refs#/b"].ref]], h5py.ref_dtype)
        file["takes"].attrs["MATLAB_class"] = np.bytes_("cell")
    assert refusal(path).endswith("'run.iq' (40 × 3 complex), 'takes{1}' (40 × 3 complex)")
    assert_array_equal(read_all(path, variable="takes{1}"), SAMPLES)


def test_compound_fields_of_unknown_meaning_are_paired_by_the_user(tmp_path):
    write_hdf5(tmp_path / "a.h5", compound(SAMPLES, ("x", "y")))
    assert "'radar/iq.x' (40 × 3 real)" in refusal(tmp_path / "a.h5")
    assert_array_equal(read_all(tmp_path / "a.h5", iq=("radar/iq.x", "/radar/iq.y")), SAMPLES)


def test_pickles_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"iq": SAMPLES}]))
    np.savez(tmp_path / "a.npz", iq=np.array([{"iq": SAMPLES}]))
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(SAMPLES))
    for name in ("a.npy", "a.npz", "a.pkl"):
        assert "pickled" in refusal(tmp_path / name)


def test_a_missing_file_a_folder_and_a_workbook_are_named(tmp_path):
    assert "No such file" in refusal(tmp_path / "absent.npy")
    assert "not a regular file" in refusal(tmp_path)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("[Content_Types].xml", "")
    assert "as CSV" in refusal(tmp_path / "a.xlsx")


@pytest.mark.parametrize("name", [name for name in WRITERS if "sigmf-" not in name])
def test_a_known_container_is_never_read_as_bare_samples(tmp_path, name):
    WRITERS[name](tmp_path / name, SAMPLES)
    assert "not bare samples" in refusal(tmp_path / name, raw=RawType.INT8)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"TDSm" + bytes(60), "is a LabVIEW TDMS file, which is not read"),
        (b"CDF\x05" + bytes(60), "64-bit data"),
        (gzip.compress(bytes(60), mtime=0), "unpack it first"),
    ],
)
def test_a_container_that_is_not_read_gets_no_hint_of_raw(tmp_path, content, cause):
    (tmp_path / "a.cs16").write_bytes(content)
    assert cause in refusal(tmp_path / "a.cs16")
    assert "--raw" not in refusal(tmp_path / "a.cs16")


def test_raw_words_of_the_other_signedness_draw_a_warning(tmp_path):
    (interleaved(SAMPLES) + 32768).astype("<u2").tofile(tmp_path / "a.bin")
    for kind, warnings in (("int16", 1), ("uint16", 0)):
        with open_recording(tmp_path / "a.bin", raw=RawType(kind)) as array:
            assert len(array.notes) == warnings


@pytest.mark.parametrize(("part", "zero"), [("u1", 128), ("i2", 0), ("i4", 0), ("f4", 0)])
def test_wav_has_i_on_the_left(tmp_path, part, zero):
    path, train = tmp_path / "a.wav", SAMPLES.ravel()
    scipy.io.wavfile.write(path, 48000, (interleaved(train) + zero).astype(part))
    assert_array_equal(read_all(path), train)
    assert_array_equal(read_all(path, iq=("1", "0")), 1j * train.conj())
    assert "leave out --raw" in refusal(path, raw=RawType.INT16)
    path.write_bytes(path.read_bytes()[:-40])
    assert "cut short" in refusal(path)


def test_wav_of_24_bits_or_one_channel(tmp_path):
    words = interleaved(SAMPLES.ravel()).astype("<i4").view("u1").reshape(-1, 4)[:, :3]
    for channels in (1, 2):
        with wave.open(str(tmp_path / f"{channels}.wav"), "wb") as file:
            file.setparams((channels, 3, 48000, 0, "NONE", ""))
            file.writeframes(words.tobytes())
    assert_array_equal(read_all(tmp_path / "2.wav"), 256 * SAMPLES.ravel())
    assert "no imaginary part" in refusal(tmp_path / "1.wav")


@pytest.mark.parametrize("records", [None, 40])
def test_classic_netcdf_is_unpacked_and_its_gaps_are_refused(tmp_path, records):
    with scipy.io.netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", records)
        file.createDimension("gate", 3)
        for name, values in {"I": SAMPLES.real, "Q": SAMPLES.imag, "gappy": SAMPLES.imag}.items():
            variable = file.createVariable(name, "h", ("time", "gate"))
            variable[:] = 2 * values - 20
            variable.scale_factor, variable.add_offset = 0.5, 10.0
        variable[5, 1] = variable._FillValue = -9999
    assert_array_equal(read_all(tmp_path / "a.nc", iq=("I", "Q")), SAMPLES)
    layout = {"axes": "pulse,cell", "block": 4}
    assert "at index [5, 1]" in refusal(tmp_path / "a.nc", layout, iq=("I", "gappy"))
    (tmp_path / "a.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:-100])
    assert "cut short" in refusal(tmp_path / "a.nc")


def test_struct_arrays_of_mat73_have_matlab_names(tmp_path):
    path = tmp_path / "a.mat"
    write_mat73(path, SAMPLES)
    with h5py.File(path, "r+") as file:
        file.copy("iq", "#refs#/b")
        file.move("iq", "#refs#/c/iq")
        file["#refs#/b"][...] = compound(2 * SAMPLES.T, part="<f8")
        file["runs/rx"] = np.array([[file[f"#refs#/{n}"].ref] for n in "bc"], h5py.ref_dtype)
        file["runs"].attrs["MATLAB_class"] = np.bytes_("struct")
    assert refusal(path).endswith("'runs(1).rx' (40 × 3 complex), 'runs(2).rx.iq' (40 × 3 complex)")
    assert_array_equal(read_all(path, variable="runs(1).rx"), 2 * SAMPLES)


def test_hdf5_links_can_be_named_and_are_not_taken_for_more_arrays(tmp_path):
    write_hdf5(tmp_path / "a.h5", SAMPLES)
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["latest"], file["radar/same"] = h5py.SoftLink("/radar"), file["radar/iq"]
        file["radar/up"], file["gone"] = file["/"], h5py.SoftLink("/nowhere")
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["outside"] = h5py.ExternalLink("a.h5", "/radar/iq")
    for name in (None, "latest/iq", "/radar/same", "radar/up/radar/iq"):
        assert_array_equal(read_all(tmp_path / "a.h5", variable=name), SAMPLES)
    assert "link to '/nowhere', which is missing" in refusal(tmp_path / "a.h5", variable="gone")
    assert_array_equal(read_all(tmp_path / "b.h5"), SAMPLES)
    (tmp_path / "a.h5").unlink()
    assert "in 'a.h5', which is missing" in refusal(tmp_path / "b.h5")


def test_a_missing_hdf5_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"chunks": (8,), "compression": 40_000, "allow_unknown_filter": True}
        file.create_dataset("iq", (8,), "c8", **options).id.write_direct_chunk((0,), b"packed")
    assert "HDF5 filter 40000, which is not installed" in refusal(tmp_path / "a.h5")


def test_a_virtual_dataset_needs_all_its_sources(tmp_path):
    layout = h5py.VirtualLayout((40, 3), complex)
    for name, rows in {"first.h5": slice(0, 20), "second.h5": slice(20, 40)}.items():
        write_hdf5(tmp_path / name, SAMPLES[rows])
        layout[rows] = h5py.VirtualSource(name, "radar/iq", (20, 3))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("iq", layout)
    assert_array_equal(read_all(tmp_path / "a.h5"), SAMPLES)
    h5py.File(tmp_path / "second.h5", "w").close()
    for _ in ("without the dataset", "without the file"):
        detail = refusal(tmp_path / "a.h5", {"axes": "pulse,cell"})
        assert "its source 'radar/iq' in 'second.h5' is missing" in detail
        (tmp_path / "second.h5").unlink(missing_ok=True)


@pytest.mark.parametrize("dataset", ["a.sigmf-data", "samples.dat"])
@pytest.mark.parametrize(("offset", "origin"), [(0, 0), (5000, 5000), (5000, 0)])
def test_sigmf_headers_between_captures_and_offsets(tmp_path, dataset, offset, origin):
    words = interleaved(SAMPLES).astype("<i2")
    (tmp_path / dataset).write_bytes(
        b"one" + words[:15].tobytes() + b"second" + words[15:].tobytes() + b"end"
    )
    fields = {"datatype": "ci16_le", "num_channels": 3, "offset": offset, "trailing_bytes": 3}
    fields |= {"dataset": dataset} if dataset.endswith(".dat") else {}
    document = {
        "global": {f"core:{name}": value for name, value in fields.items()},
        "captures": [
            {"core:sample_start": origin + start, "core:header_bytes": header}
            for start, header in ((0, 3), (7, 0), (15, 6))
        ],
        "annotations": [{"core:sample_start": offset + 30, "core:sample_count": 10}],
    }
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(document))
    assert_array_equal(read_all(tmp_path / "a.sigmf-meta"), SAMPLES)
    with open_recording(tmp_path / "a.sigmf-meta") as array:
        assert_array_equal(array.read((slice(14, 17), slice(1, 3))), SAMPLES[14:17, 1:])
        assert array.notes == ("The 3 captures are read as one stream.",)


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.xz", ".sigmf.zip", ".sigmf-meta"])
def test_what_the_sigmf_package_writes_is_read_and_its_checksum_verified(tmp_path, ending):
    SAMPLES.astype("<c8").tofile(data := tmp_path / "a.sigmf-data")
    recording = sigmf.SigMFFile(data_file=data, global_info={"core:datatype": "cf32_le"})
    recording.add_capture(0)
    recording.tofile(tmp_path / f"a{ending}")
    assert_array_equal(read_all(tmp_path / f"a{ending}"), SAMPLES.ravel())
    if ending == ".sigmf-meta":
        (2 * SAMPLES).astype("<c8").tofile(data)
        assert "does not match its core:sha512" in refusal(data)


@pytest.mark.parametrize("name", ["mode", "fp", "variables", "close", "data", "typecode"])
def test_a_netcdf_attribute_may_have_any_name(tmp_path, name):
    stand_in = "q" * len(name)
    with scipy.io.netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 40)
        file.createDimension("gate", 3)
        for part, values in {"I": SAMPLES.real, "Q": SAMPLES.imag}.items():
            variable = file.createVariable(part, "f", ("time", "gate"))
            variable[:] = values
            setattr(variable, stand_in, "staring")
        setattr(file, stand_in, "staring")
    content = (tmp_path / "a.nc").read_bytes()
    (tmp_path / "a.nc").write_bytes(content.replace(stand_in.encode(), name.encode()))
    assert_array_equal(read_all(tmp_path / "a.nc", iq=("I", "Q")), SAMPLES)


@pytest.mark.parametrize(
    ("kind", "mark", "attributes"),
    [
        ("f", 9.969209968386869e36, {}),
        ("d", 9.969209968386869e36, {"scale_factor": 2.0}),
        ("i", -2147483647, {}),
        ("h", -32767, {}),
        ("h", -998, {"missing_value": np.array([-999, -998], "i2")}),
    ],
)
def test_netcdf_marks_of_missing_values_are_not_samples(tmp_path, kind, mark, attributes):
    with scipy.io.netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 40)
        file.createDimension("gate", 3)
        for name in ("I", "Q", "gappy"):
            variable = file.createVariable(name, kind, ("time", "gate"))
            variable[:] = SAMPLES.real
            for key, value in attributes.items():
                setattr(variable, key, value)
        variable[20:] = mark
    assert np.isfinite(read_all(tmp_path / "a.nc", iq=("I", "Q"))).all()
    detail = refusal(tmp_path / "a.nc", {"axes": "pulse,cell", "block": 4}, iq=("I", "gappy"))
    assert "at index [20, 0]" in detail
    assert "missing value" in detail


def test_the_fill_value_of_netcdf4_is_not_a_sample(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        for name in "IQ":
            file.create_dataset(name, (40, 3), "f", fillvalue=9.969209968386869e36)[:30] = 1
    layout = {"axes": "pulse,cell", "block": 4}
    assert "at index [30, 0]" in refusal(tmp_path / "a.nc", layout, iq=("I", "Q"))


@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize(
    "sizes", [(0, 0), (2**32 - 1, 2**32 - 1), (0x7FFFF024, 0x7FFFF000), (36, 0), (0, None)]
)
def test_a_wav_file_from_a_pipe_runs_to_its_end(tmp_path, rng, width, sizes):
    with wave.open(str(path := tmp_path / "a.wav"), "wb") as file:
        file.setparams((2, width, 48000, 0, "NONE", ""))
        file.writeframes(rng.bytes(2 * width * 50))
    expected, content = read_all(path), bytearray(path.read_bytes())
    for at, size in zip((4, 40), sizes, strict=True):
        if size is not None:
            content[at : at + 4] = size.to_bytes(4, "little")
    path.write_bytes(content + b"\1")  # cut inside a sample
    assert_array_equal(read_all(path), expected)
