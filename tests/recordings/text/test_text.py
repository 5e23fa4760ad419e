import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from anmf.recordings.formats import open_recording
from anmf.recordings.frames import Frames
from anmf.recordings.options import DecimalMark
from tests.recordings.helpers import interleaved, read_all, refusal, whole_samples

EXPECTED = [1.5 - 2.25j, -300 + 0.125j]
CLEAN = "I,Q\n1.5,-2.25\n-300,0.125\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "iq.txt").write_bytes(text.encode(encoding))
        return tmp_path / "iq.txt"

    return save


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "1.5,-2.25\r\n-300,0.125",
        "1.5, -2.25\r-300, 0.125\r",
        "  1.5000000e+000 -2.2500000e+000\r\n -3.0000000e+002  1.2500000e-001\r\n\x1a",
        "1.5D+00\t\t-2.25D+00\n-3.0D+02\t1.25D-01\n",
        "sep=;\nI;Q\n1,5;-2,25\n-300;0,125\n",
        "1,5\t-2,25\n-300\t0,125\n",
        "1,5 -2,25\n-300 0,125\n",
        '"I","Q"\n"1,5","-2,25"\n"-300","0,125"\n',
        '"1.5" "-2.25"\n"-300" "0.125"\n',
        "1.5|\u22122.25\n\u2212300\u00a0|+.125\n",
        "# take 3\n% PRF 1000\n\n1.5 -2.25 # first\n// gap\n\n-300 0.125\n\n",
        "2024-01-05 sea trial 3 of 4,\nPRF,1000\n,\nI,Q\nV,V\n1.5,-2.25,\n,,\n-300,0.125,\n",
        "Q (V),I (V)\n-2.25,1.5\n0.125,-300\n",
        "# imag real\n-2.25 1.5\n0.125 -300\n",
        ",,\n,1.5,-2.25\n,-300,0.125\n",
        "\uff11\uff0e5,-2.25\n-300,0.125\n",
        ",I,Q\n0,1.5,-2.25\n1,-300,0.125\n",
        "time,re,im,note\n2024-01-05 12:00:00,1.5,-2.25,calm\n2024-01-05 12:00:01,-300,0.125,x\n",
        "77GHz_indoor\n# Sea trial\n1.5 -2.25\n-300 0.125\n",
        "I,Q,note\n1.5,-2.25,calm\n-300,0.125,\n",
    ],
)
def test_layouts(saved, text):
    assert_array_equal(read_all(saved(text)), EXPECTED)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("header", ["", "Mesure à 20 °C\nI,Q\n"])
def test_encodings(saved, encoding, header):
    assert_array_equal(read_all(saved(header + CLEAN[4:], encoding)), EXPECTED)


def test_a_long_header_in_another_script(saved):
    assert_array_equal(read_all(saved("海杂波测量记录" * 20 + "\n" + CLEAN)), EXPECTED)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN + "4.5", "line 4 has 1 value(s) where line 2 has 2"),
        (CLEAN + ",4.5\n", "I is empty on line 4"),
        ("I,Q\nabout 1.5,2\n1,2\n", "line 2"),
        ("1.5,x\n1,2\n", "line 1: 'x' is not a number"),
        ("1.5 2.5x\n1 2\n", "line 1: '2.5x' is not a number"),
        (CLEAN + "1,2,3\n", "line 4 has 3 value(s)"),
        (CLEAN + "NaN,1\n", "line 4: 'NaN' is not a finite number"),
        ("nan nan\n1 2\n", "line 1: 'nan' is not a finite number"),
        (CLEAN + "1e999,1\n", "line 4: '1e999' is not a finite number"),
        (CLEAN + "#N/A,#N/A\n", "line 4: '#N/A' is not a number"),
        ("I,Q\n1.5,#N/A\n1,2\n", "line 2: '#N/A' is not a number"),
        (CLEAN + "total,3\n", "line 4: 'total' is not a number"),
        ("1.5\n2.5\n", "(2 real) has no imaginary part"),
        ("I,Q\n", "no line of numbers"),
        ("a,b,c\n1,2,3\n", "3 columns ('a', 'b', 'c')"),
        ("1,234;5\n6;7,000\n", "'1,234' on line 1 could set off decimals or thousands"),
        ("130;1.894\n6;7\n", "'1.894' on line 1 could set off decimals or thousands"),
        ("1.234,5;5\n6;7\n", "for thousands separators, pass --decimal"),
        ("I,Q\nn/a,2\n1,2\n", "line 2: 'n/a' is not a number"),
        ("1,234;5.5\n6;7\n", "has a comma and '5.5' on line 1 a point"),
        ("time,I,Q\n0,3,\n1,13,\n", "Q is empty on line 2"),
        ("time\tI\tQ\n0\t3\t\n1\t13\t\n", "does not fit the 2 column(s)"),
        ("mag,phase_deg\nn/a,2\n1,2\n", "line 2: 'n/a' is not a number"),
        ("3,4\n1_0,2\n", "line 2: '1_0' is not a number"),
        ("1+2i\n3+4k\n", "line 2: '3+4k' is not a number"),
        ("1+2i\nNaN+NaNi\n", "line 2: 'NaN' is not a finite number"),
        ("(1,2\n(3,4)\n(5,6)\n", "line 1"),
        ("1+2i,3+4i\n5+6i\n", "line 2 has 1 value(s) where line 1 has 2: '5+6j'"),
        ("[1.+2.j 3.+4.j ... 5.+6.j]\n", "'...' is not a number"),
        ("[1.+2.j 3.+4.j\n 5.+6.j\n", "the bracket on line 1 is never closed"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_name_the_line(saved, text, cause):
    assert cause in refusal(saved(text))


def test_options_settle_what_the_file_leaves_open(saved):
    point, comma = DecimalMark.POINT, DecimalMark.COMMA
    assert_array_equal(read_all(saved("1,250;1.000,5\n"), decimal=comma), [1.25 + 1000.5j])
    assert_array_equal(read_all(saved("1,250;1.125\n"), decimal=point), [1250 + 1.125j])
    assert "not a number with a decimal point" in refusal(saved("1,5;2\n"), decimal=point)
    for iq in (("c", "a"), ("2", "0")):
        assert_array_equal(read_all(saved("a,b,c\n1,2,3\n"), iq=iq), [3 + 1j])


def test_text_in_archives(tmp_path):
    for packer in (gzip, bz2, lzma):
        (tmp_path / "packed").write_bytes(packer.compress(CLEAN.encode()))
        assert_array_equal(read_all(tmp_path / "packed"), EXPECTED)
    path = tmp_path / "a.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("take/", "")
        archive.writestr("take/hi.dat", CLEAN.encode("utf-16"))
        archive.writestr("__MACOSX/take/._hi.dat", b"\0")
    assert_array_equal(read_all(path), EXPECTED)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("README", "Sea trial")
    assert "the zip holds 'take/hi.dat', 'README'" in refusal(path)
    assert_array_equal(read_all(path, variable="take/hi.dat"), EXPECTED)


SAMPLES = whole_samples(40)


def table(header, *columns, separator=","):
    return "\n".join(
        [header, *(separator.join(map(str, row)) for row in zip(*columns, strict=True))]
    )


@pytest.mark.parametrize(
    "names",
    [
        "I_data,Q_data",
        "In-phase,Quadrature",
        "In Phase (V),Quadrature (V)",
        "inphase,quad",
        "Real part,Imaginary part",
        "Re(z),Im(z)",
        "signal (I),signal (Q)",
        "dataI,dataQ",
        "Ihh,Qhh",
        "IDATA,QDATA",
        "iq.real,iq.imag",
        "xr,xi",
        "I [mV],Q",
        "I,Quadrature",
        "Realteil,Imaginärteil",
        "实部,虚部",
    ],
)
@pytest.mark.parametrize(("lead", "between", "separator"), [("", ",", ","), ("# ", "  ", " ")])
def test_named_parts_are_read_in_either_order(saved, names, lead, between, separator):
    columns = list(zip(names.split(","), (SAMPLES.real, SAMPLES.imag), strict=True))
    for order in (columns, columns[::-1], [("time", range(40)), *columns[::-1]]):
        header, values = zip(*order, strict=True)
        text = table(lead + between.join(header), *values, separator=separator)
        assert_array_equal(read_all(saved(text)), SAMPLES)


@pytest.mark.parametrize(
    ("header", "separator"),
    [
        ("Q I", ","),
        ("Q,I", "\t"),
        ("Q (V) I (V)", " "),
        ("Imaginary part Real part", " "),
        ("# columns: Q, I", " "),
        ("Q;I\nV;V\n\n# take 2", ";"),
    ],
)
def test_a_header_may_be_set_out_unlike_its_table(saved, header, separator):
    text = table(header, SAMPLES.imag, SAMPLES.real, separator=separator)
    assert_array_equal(read_all(saved(text)), SAMPLES)


@pytest.mark.parametrize(
    ("header", "size", "phase"),
    [
        ("magnitude,phase_deg", abs(SAMPLES), np.angle(SAMPLES, deg=True)),
        ("Amplitude (V),Phase (°)", abs(SAMPLES), np.angle(SAMPLES, deg=True) / 1e3),
        ("abs(z),angle(z)", abs(SAMPLES), np.angle(SAMPLES)),
        ("mag,phase", abs(SAMPLES), np.angle(SAMPLES, deg=True) % 360),
        ("magDb,phaseRad", 20 * np.log10(abs(SAMPLES)), np.unwrap(np.angle(SAMPLES))),
        ("Magnitude,Phase\ndBm,deg", 20 * np.log10(abs(SAMPLES)), np.angle(SAMPLES, deg=True)),
        ("power,phase [rad]", abs(SAMPLES) ** 2, np.angle(SAMPLES)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_magnitude_and_phase(saved, header, size, phase):
    expected = abs(SAMPLES) * np.exp(1j * np.angle(SAMPLES) / 1e3) if "°" in header else SAMPLES
    assert_allclose(read_all(saved(table(header, size, phase))), expected)
    backwards = "\n".join(",".join(line.split(",")[::-1]) for line in header.split("\n"))
    assert_allclose(read_all(saved(table(backwards, phase, size))), expected)


@pytest.mark.parametrize(
    "header",
    [
        "a,b",
        "ch1,ch2",
        "time,voltage",
        "# time voltage",
        "# x y",
        "# left,right",
        "I,I",
        "I,phase",
        "I,-Q",
        "I_rx1,Q_rx2",
        "I (mV),Q (V)",
        "amplitude,azimuth_deg",
        "magnitude,phase (cycles)",
        "log magnitude,phase",
        "magnitude,phase_deg",
        "# magnitude and phase of the echo",
        "# Q comes first and then I",
        "x,y\nV,V",
        "time,I,Q",
    ],
)
def test_a_header_that_is_not_understood_is_refused_until_the_columns_are_picked(saved, header):
    path = saved(table(header, SAMPLES.real, SAMPLES.imag))
    assert refusal(path)
    assert_array_equal(read_all(path, iq=("0", "1")), SAMPLES)


def test_a_clock_is_not_taken_for_i(saved):
    clock = np.arange(40) / 1000
    for header in ("", "t,u"):
        assert "one real signal" in refusal(saved(table(header, clock, SAMPLES.real)))
    assert_array_equal(read_all(saved(table("", clock, SAMPLES.real, SAMPLES.imag))), SAMPLES)


def test_a_phase_whose_unit_is_in_doubt_is_refused(saved):
    assert "has no unit" in refusal(saved(table("mag,phase", abs(SAMPLES), np.arange(40) * 0.7)))


PRINTERS = {
    "MATLAB writematrix": "{:g}{:+g}i".format,
    "MATLAB disp": lambda a, b: f"  {a:9.4f} {'+-'[b < 0]}{abs(b):8.4f}i",
    "NumPy savetxt": " ({:.18e}{:+.18e}j)".format,
    "old NumPy savetxt": " ({:.8e}+{:.8e}j)".format,
    "NumPy print": "{:.0f}. {:+.0f}.j".format,
    "NumPy repr": lambda a, b: repr(np.complex128(a, b)),
    "Python": lambda a, b: str(complex(a, b)),
    "Julia": lambda a, b: f"{a} {'+-'[b < 0]} {abs(b)}im",
    "Julia single": lambda a, b: f"{a}f0 {'+-'[b < 0]} {abs(b)}f0im",
    "C++": "({:g},{:g})".format,
    "Fortran": lambda a, b: f"  ( {a:14.7E},{b:14.7E} )".replace("E", "D"),
    "Mathematica": lambda a, b: f"{a} {'+-'[b < 0]} {abs(b)}*I",
    "textbook": lambda a, b: f"{a}{'+-'[b < 0]}j{abs(b)}",
    "Excel": lambda a, b: f"{a:g}" + {0: "", 1: "+i", -1: "-i"}.get(b, f"{b:+g}i"),
}


@pytest.mark.parametrize("printer", PRINTERS)
@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", "  "])
def test_complex_numbers_as_programs_print_them(saved, printer, separator):
    samples = whole_samples(6, 4)
    samples[0] = 3, 2j, -4 - 1j, 0
    cells = [[PRINTERS[printer](float(z.real), float(z.imag)) for z in row] for row in samples]
    assert_array_equal(read_all(saved("\n".join(map(separator.join, cells)))), samples)
    assert_array_equal(read_all(saved("\n".join(np.ravel(cells)))), samples.ravel())
    assert_array_equal(read_all(saved(separator.join(np.ravel(cells)))), samples.ravel())


def test_complex_numbers_with_decimal_commas(saved):
    assert_array_equal(read_all(saved("1,5-2,25i;-300+0,125i\n")), EXPECTED)
    column = saved("1,5-2,25i\n-300+0,125i\n")
    assert_array_equal(read_all(column), EXPECTED)
    assert_array_equal(read_all(saved("1,5-2i\n"), decimal=DecimalMark.COMMA), [1.5 - 2j])


@pytest.mark.parametrize("shape", [(40,), (5, 12)])
@pytest.mark.parametrize(
    "show", [str, repr, lambda values: str(values.tolist()).replace("], ", "],\n")]
)
def test_arrays_as_python_prints_them(saved, shape, show):
    samples = whole_samples(*shape) / 4
    assert_array_equal(read_all(saved(show(samples))), samples)


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_tables_as_pandas_writes_them(saved, index, separator):
    pandas = pytest.importorskip("pandas")
    cube = whole_samples(20, 3) + 0.5 + 0.5j
    for content, expected in [
        (cube, cube),
        (cube[:, 0], cube[:, 0]),
        ({"a": cube[:, 0]}, cube[:, 0]),
        (interleaved(cube[:, 0]), cube[:, 0]),
        ({"Q": cube[:, 0].imag, "I": cube[:, 0].real}, cube[:, 0]),
        ({"when": pandas.date_range("2024", periods=20, freq="s"), "z": cube[:, 0]}, cube[:, 0]),
    ]:
        text = pandas.DataFrame(content).to_csv(index=index, sep=separator)
        assert_array_equal(read_all(saved(text)), expected, text)


def test_several_named_columns_make_a_matrix_and_one_can_be_picked(saved):
    a, b = SAMPLES, 2 * SAMPLES
    both = np.stack([a, b], axis=1)
    assert_array_equal(read_all(saved(table("I0,I1,Q0,Q1", a.real, b.real, a.imag, b.imag))), both)
    assert_array_equal(read_all(saved(table("hh,vv", a, b))), both)
    assert_array_equal(read_all(saved(table("hh,vv", a, b)), variable="vv"), b)


@pytest.mark.parametrize("header", ["", ",".join(f"Var{n}" for n in range(16))])
def test_a_real_matrix_is_read_once_its_axes_are_named(saved, header):
    sweeps = SAMPLES.reshape(5, 8)
    path = saved(table(header, *sweeps.real.T, *sweeps.imag.T))
    assert "(5 × 16 real) has no imaginary part" in refusal(path)
    with open_recording(path) as array:
        frames = Frames(array, reshape=[-1, 2, 8], axes="frame,iq,pulse")
        assert_array_equal(np.concatenate(list(frames)), sweeps)


OCTAVE = """# Created by Octave 8.4.0
# name: label
# type: string
# elements: 1
# length: 3
1 2

# name: x
# type: complex matrix
# rows: 2
# columns: 3
 (1,2) (3,4) (5,6)
 (7,8) (9,10) (11,-12)

# name: cube
# type: int16 matrix
# ndims: 3
 2 1 2
  1
  2
  3
  4
"""


def test_octave_text_has_variables(saved):
    assert_array_equal(
        read_all(saved(OCTAVE)), [[1 + 2j, 3 + 4j, 5 + 6j], [7 + 8j, 9 + 10j, 11 - 12j]]
    )
    assert_array_equal(read_all(saved(OCTAVE), variable="cube"), [[[1, 3]], [[2, 4]]])
    assert "says 2 × 1 × 2, and it has 3 values" in refusal(saved(OCTAVE[:-3]))
