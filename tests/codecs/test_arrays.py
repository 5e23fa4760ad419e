"""The decoders alone, against the standard library's JSON parser and NumPy."""

import base64
import io
import json
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from anmf.codecs.arrays import read_frame, read_matrix, read_vector
from anmf.codecs.documents import read_object
from anmf.errors import AnmfError
from tests.api.wire import encoded, npy, pairs, parts

MATRICES = arrays(
    np.complex128,
    array_shapes(min_dims=2, max_dims=2),
    elements=st.complex_numbers(allow_nan=False, allow_infinity=False),
)


def decode(text, columns=None):
    return read_matrix(read_object(b'{"x": %b}' % text.encode(), 16)["x"], "x", columns)


def refusal(read, *arguments):
    with pytest.raises(AnmfError) as caught:
        read(*arguments)
    return caught.value


@settings(max_examples=40)
@given(MATRICES, st.sampled_from([pairs, parts, encoded]), st.sampled_from([None, 2]))
def test_every_form_is_exact(matrix, form, indent):
    assert np.array_equal(decode(json.dumps(form(matrix), indent=indent)), matrix)


def test_a_list_of_many_blocks_is_exact_and_its_faults_are_located():
    matrix = np.random.default_rng(1).normal(size=(300, 60)).view(complex)
    rows = pairs(matrix)
    assert np.array_equal(decode(json.dumps(rows)), matrix)
    rows[250][7][1] = float("nan")
    assert refusal(decode, json.dumps(rows)).detail.startswith("x[250][7][1] is NaN")


def test_int16_is_i_then_q_and_wrapped_base64_is_read():
    counts = np.arange(-60, 60, dtype="<i2")
    text = base64.encodebytes(counts.tobytes()).decode() + "=="
    matrix = decode(json.dumps({"dtype": "int16", "shape": [20.0, 3], "base64": text}))
    assert np.array_equal(matrix, (counts[::2] + 1j * counts[1::2]).reshape(20, 3))


@pytest.mark.parametrize("dtype", ["<c8", ">c8", "<c16", ">c16"])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_npy_in_any_layout(dtype, order, version):
    matrix = np.arange(12).reshape(4, 3) * (1 - 2j)
    file = io.BytesIO()
    np.lib.format.write_array(file, matrix.astype(dtype, order=order), version)
    read = read_matrix(file.getvalue(), "x", 3)
    assert np.array_equal(read, matrix)
    assert read.dtype.isnative
    assert read.flags.c_contiguous


@pytest.mark.parametrize("shape", [(5, 3, 4), (5, 3, 2), (2, 2, 2), (1, 2, 2), (5, 2), (2, 2)])
@pytest.mark.parametrize("form", [pairs, parts, encoded, npy, lambda cube: npy(cube.T.copy().T)])
def test_a_frame_keeps_its_axes_even_where_one_could_be_taken_for_pairs(form, shape):
    frame = np.arange(np.prod(shape)).reshape(shape) * (1 - 2j) + 1j
    value = form(frame)
    if not isinstance(value, bytes):
        # No more nesting than the lowest limit that can be set.
        value = read_object(json.dumps({"x": value}).encode(), 5)["x"]
    read = read_frame(value, "x")
    assert read.shape == shape
    assert np.array_equal(read, frame)


def test_a_bad_frame_of_several_elements_is_explained():
    cube = np.ones((4, 3, 5), np.complex64)
    assert "x has shape (1, 4, 3, 5)" in refusal(read_frame, npy(cube[None]), "x").detail
    assert "x has shape (4, 3, 5)" in refusal(read_matrix, npy(cube), "x").detail
    cube[2, 1, 4] = complex(1, np.nan)
    assert "x[2][1][4] is NaN" in refusal(read_frame, npy(cube), "x").detail


def test_a_native_npy_is_not_copied_unless_it_is_misaligned():
    frame = np.arange(24, dtype=np.complex64).reshape(2, 3, 4)
    file = npy(frame)
    assert np.shares_memory(read_frame(file, "x"), np.frombuffer(file, np.uint8))
    one_byte_longer = file[:8] + bytes([file[8] + 1]) + file[9:127] + b" " + file[127:]
    read = read_frame(one_byte_longer, "x")
    assert read.flags.aligned
    assert np.array_equal(read, frame)


@settings(max_examples=150)
@given(
    array_shapes(min_dims=1, max_dims=2, max_side=4),
    st.data(),
    st.sampled_from(
        [
            "NaN",
            "-Infinity",
            "1e999",
            "-nan",
            "inf",
            "9" * 400,
            "null",
            "true",
            '"1"',
            '"],["',
            "{}",
        ]
    ),
)
def test_a_bad_sample_is_named_by_position(shape, data, token):
    numbers = np.ones((*shape, 2))
    position = tuple(data.draw(st.integers(0, length - 1)) for length in numbers.shape)
    numbers[position] = 7
    error = refusal(decode, json.dumps(numbers.tolist()).replace("7.0", token))
    assert error.code == "invalid_sample"
    assert error.detail.startswith("x" + "".join(f"[{index}]" for index in position) + " is ")


@pytest.mark.parametrize(
    ("text", "detail"),
    [
        ("[[[1,2],[1,2]],[[1,2]]]", "x[1] has length 1 but x[0] has length 2"),
        ("[[[1,2]],[[1,2],[1,2],[1,2]],[[1,2]]]", "x[1] has length 3 but x[0] has length 1"),
        ("[[[1,2],[1,2]],[]]", "x[1] has length 0 but x[0] has length 2"),
        ("[[[1,2],[1,2,3,4]]]", "x[0][1] has length 4 but x[0][0] has length 2"),
        ("[[1,2],[1]]", "x[1] has length 1 but x[0] has length 2"),
        ("[[1,2],3]", "x[1] is a number among lists"),
        ("[[1,2],[[1,2],3]]", "x[1][0] is a list among numbers"),
        ("[[[1,2],null]]", "x[0][1] is null"),
        ("[1,2,3]", "real numbers only, of shape (3,); expected complex samples of shape (n, 3)"),
        ("[[1,2,3],[4,5,6]]", "real numbers only, of shape (2, 3)"),
        ("[]", "shape (0,); expected complex samples of shape (n, 3)"),
        ("[[],[]]", "shape (2, 0)"),
        ("[[[[1,2],[1,2],[1,2]]]]", "x has shape (1, 1, 3)"),
        ('{"re": [1,2,3]}', "x.im is missing"),
        ('{"re": [1,2,3], "imag": [1,2,3]}', 'unknown field "imag"'),
        ('{"re": [1,2,3], "im": [1,2]}', "x.im has shape (2,); expected (3,)"),
        ('{"re": [1,2,3], "im": [1,NaN,3]}', "x.im[1] is NaN"),
        ('{"re": [1], "re": [2], "im": [3]}', 'the field "re" is given twice'),
        ('{"dtype": "float32", "shape": [3], "base64": ""}', 'x.dtype is "float32"'),
        ('{"dtype": "int16", "shape": [-1, 3], "base64": ""}', "x.shape[0] is -1"),
        ('{"dtype": "int16", "shape": [true], "base64": "AAAAAA=="}', "x.shape[0] is true"),
        ('{"dtype": "int16", "shape": [1e12, 3], "base64": "AAAAAA=="}', "but holds 4 bytes"),
        ('{"dtype": "int16", "shape": [1], "base64": "AA*AAAA=="}', 'padded base64: it holds "*"'),
        ('{"dtype": "int16", "shape": [1], "base64": "AAAAAA"}', "its padding is wrong"),
        ('"1+2j"', 'x is "1+2j"; expected a complex array'),
    ],
)
def test_a_wrong_array_is_explained(text, detail):
    assert detail in refusal(decode, text, 3).detail


def test_a_matrix_is_not_a_vector():
    value = read_object(b'{"x": [[[1,2],[3,4]],[[5,6],[7,8]]]}', 16)["x"]
    assert "shape (2, 2); expected" in refusal(read_vector, value, "x", 2).detail


def test_a_binary_nan_is_named_by_position():
    matrix = np.ones((5, 3), complex, order="F")
    matrix[3, 1] = complex(0, np.inf)
    assert "x[3][1] is NaN" in refusal(decode, json.dumps(encoded(matrix))).detail
    assert "x[3][1] is NaN" in refusal(read_matrix, npy(matrix), "x").detail


@settings(max_examples=300)
@given(st.recursive(st.integers(0, 9), lambda inner: st.lists(inner, max_size=3), max_leaves=12))
def test_a_nested_list_is_read_exactly_when_numpy_finds_it_regular(tree):
    try:
        numbers = np.array(tree, float)
    except ValueError:
        numbers = np.empty(0)
    if numbers.size and numbers.ndim in (2, 3) and numbers.shape[-1] == 2:
        assert np.array_equal(decode(json.dumps(tree)), np.atleast_2d(numbers @ [1, 1j]))
    else:
        assert refusal(decode, json.dumps(tree)).code in ("wrong_shape", "invalid_field")


def mutated(data, chance):
    pieces = [b"[", b"]", b",", b'"', b"{", b"}", b":", b"-", b"9" * 25, b"NaN", b"\\", b"\xff"]
    for _ in range(chance.randint(1, 3)):
        start = chance.randrange(len(data) + 1)
        piece = chance.choice([b"", chance.choice(pieces), chance.randbytes(1)])
        data = data[:start] + piece + data[start + chance.choice([0, 1, 1, 6]) :]
    return data


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", [pairs, parts, encoded, npy])
def test_damaged_bodies_are_refused_or_read_as_another_parser_reads_them(form):
    chance = random.Random(7)
    value = form(np.arange(6).reshape(2, 3) * (1 + 0.5j))
    clean = value if form is npy else json.dumps({"x": value}).encode()
    read = 0
    for _ in range(4000):
        body = mutated(clean, chance)
        try:
            value = body if form is npy else read_object(body, 16).get("x")
            matrix = read_matrix(value, "x")
        except AnmfError:
            continue
        read += 1
        assert np.isfinite(matrix).all()
        if form is npy:
            assert np.array_equal(matrix, np.atleast_2d(np.load(io.BytesIO(body))))
        elif form is pairs:
            expected = np.array(json.loads(body)["x"], float) @ [1, 1j]
            assert np.array_equal(matrix, np.atleast_2d(expected))
    assert 0 < read < 2000
