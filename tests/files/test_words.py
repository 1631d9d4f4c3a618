"""A one-bit board's settings as hexadecimal or binary words."""

import logging

import numpy as np
import pytest

import ris_xp as rx
from ris_xp.files.loads import Expected, read_loads

ONE_BIT = rx.Cell([1, -1])
WORDS = ["00F1A5C3", "8000000E", "12345678"]
BITS = np.array([np.unpackbits(np.frombuffer(bytes.fromhex(x), np.uint8)) for x in WORDS])


def in_bytes(word, between=" ", mark=""):
    return between.join(mark + word[i : i + 2] for i in range(0, len(word), 2))


def states(tmp_path, text, ports=None, **options):
    (path := tmp_path / "book.txt").write_text(text)
    loads = read_loads(path, ONE_BIT, options.get("axes"), options.get("kind"), Expected(ports))
    return (1 - loads.real) / 2


@pytest.mark.parametrize("top", ["", "# Beams\n\n", "Codebook of 2031, 4 x 8\nbeam,pattern\n"])
@pytest.mark.parametrize(
    "line",
    [
        lambda n, x: x,
        lambda n, x: f"0x{x.lower()}",
        lambda n, x: f"  !0X{x}\r",
        lambda n, x: f"{x}h",
        lambda n, x: f"32'h{x[:4]}_{x[4:]},",
        lambda n, x: f'"{x}";;\n',
        lambda n, x: f"{n},{x}",
        lambda n, x: f"{-7.5 * n}\t0x{x}\tleft",
        lambda n, x: f"beam {n}: {x}  // at {n} degrees",
        lambda n, x: in_bytes(x),
        lambda n, x: in_bytes(x, ":"),
        lambda n, x: "{" + in_bytes(x, ", ", "0x") + "},",
    ],
)
def test_words_as_people_write_them(tmp_path, top, line):
    text = top + "\n".join(line(n, word) for n, word in enumerate(WORDS))
    np.testing.assert_equal(states(tmp_path, text), BITS)


def test_the_first_element_is_the_highest_bit_and_the_log_says_so(tmp_path, caplog):
    (path := tmp_path / "book.hex").write_text("0xC1\n")
    with caplog.at_level(logging.INFO, "ris_xp"):
        np.testing.assert_equal(rx.load_loads(path, ONE_BIT), [[-1, -1, 1, 1, 1, 1, 1, -1]])
    assert "first element is the highest bit" in caplog.text
    low_first = rx.load_loads(path, ONE_BIT, kind="hex-low-first")
    np.testing.assert_equal(low_first, [[-1, 1, 1, 1, 1, 1, -1, -1]])
    for cell in None, rx.Cell.uniform(bits=2):
        with pytest.raises(rx.InputError, match="two states"):
            rx.load_loads(path, cell)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0xF1A5C3\n0x8000000E\n0x12345678", "line 1.*leading zero"),
        ("00F1A5C3\n800000E\n12345678", "line 2.*leading zero"),
        ("0OF1A5C3\n8000000E\n1234567A", "line 1, has '0OF1A5C3'"),
        ("1.2E+07\n8000000E\n1234567A", "line 1"),
        ("left,FF\nright,8000000E\nup,1234567A", "line 1.*leading zero"),
        ("00F1A5C3\nsecond half\n1234567A", "line 2"),
        ("00F1A5C3\n#VALUE!\n1234567A", "line 2"),
        ("00 F1 A5\n80 00\n12 34 56", "line 2, has 2 groups"),
        ("00 F1 A5\n01 00 BB\n02 34 56", "counts up"),
        ("01100101\n11110000", "binary or --loads-as hex"),
    ],
)
def test_doubtful_words_are_refused(tmp_path, text, words):
    with pytest.raises(rx.InputError, match=words):
        states(tmp_path, text)


def test_words_without_letters(tmp_path):
    with pytest.warns(rx.InputWarning, match="read as hexadecimal"):
        np.testing.assert_equal(states(tmp_path, "5555"), [[0, 1] * 8])
    np.testing.assert_equal(states(tmp_path, "55", kind="hex"), [[0, 1] * 4])
    np.testing.assert_equal(states(tmp_path, "0110", ports=4), [[0, 1, 1, 0]])
    np.testing.assert_equal(states(tmp_path, "0b0110"), [[0, 1, 1, 0]])
    np.testing.assert_equal(states(tmp_path, "0110", ports=16).nonzero()[1], [7, 11])
    np.testing.assert_equal(states(tmp_path, "1e10").nonzero()[1], [3, 4, 5, 6, 11])


def test_the_surface_tells_rows_from_settings_and_padding(tmp_path):
    np.testing.assert_equal(states(tmp_path, "\n".join(WORDS), 96), BITS.reshape(1, 96))
    np.testing.assert_equal(states(tmp_path, ", ".join(WORDS), 32), BITS)
    with pytest.warns(rx.InputWarning, match="joined as one setting"):
        np.testing.assert_equal(states(tmp_path, ", ".join(WORDS)), BITS.reshape(1, 96))
    with pytest.raises(rx.InputError, match="sample,element=2:32"):
        states(tmp_path, "\n".join(WORDS), 30)
    padded = states(tmp_path, "\n".join(WORDS), 30, axes="sample,element=2:32")
    np.testing.assert_equal(padded, BITS[:, 2:])
