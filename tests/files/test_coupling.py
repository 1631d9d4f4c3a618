import logging

import numpy as np
import pytest
import scipy.io

import ris_xp as rx
from tests.truth import random_surface

S = random_surface("coupled", (1, 3))[0].s_aa


def impedance(s, ohms):
    root = np.sqrt(np.broadcast_to(ohms, len(s)))
    return root[:, None] * np.linalg.solve(np.eye(len(s)) - s, np.eye(len(s)) + s) * root


def numbers(matrix, form="ri", part="full"):
    pair = {
        "ri": lambda x: (x.real, x.imag),
        "ma": lambda x: (abs(x), np.degrees(np.angle(x))),
        "db": lambda x: (20 * np.log10(abs(x)), np.degrees(np.angle(x))),
    }[form]
    rows = (
        {"full": row, "lower": row[: i + 1], "upper": row[i:]}[part] for i, row in enumerate(matrix)
    )
    return "".join(" ".join("{:.15e} {:.15e}".format(*pair(x)) for x in row) + "\n" for row in rows)


def version_2(options, body, ports=3, extra=""):
    return (
        f"[Version] 2.0\n# {options}\n[Number of Ports] {ports}\n[Number of Frequencies] 1\n"
        f"{extra}[Network Data]\n1 {body}[End]\n"
    )


CLEAN = f"! 50 Ω, 20 °C\n# GHz S RI R 50\n2.4 {numbers(S)}"


@pytest.fixture
def load(tmp_path):
    def load(content, name="a b.s3p", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return rx.load_surface(tmp_path / name, **options).s_aa

    return load


@pytest.mark.parametrize("form", ["ri", "ma", "db"])
@pytest.mark.parametrize("parameter", ["s", "z", "y"])
def test_both_versions_in_every_form(load, form, parameter):
    def matrix(ohms):
        return {"s": S, "z": impedance(S, ohms), "y": np.linalg.inv(impedance(S, ohms))}[parameter]

    options = f"MHz {parameter} {form} R 75"
    np.testing.assert_allclose(load(f"# {options}\n1 {numbers(matrix(1), form)}"), S, atol=1e-12)
    text = version_2(options, numbers(matrix([20, 50, 90]), form), extra="[Reference]\n20 50 90\n")
    np.testing.assert_allclose(load(text, "a.ts"), S, atol=1e-12)


@pytest.mark.parametrize("ports", [2, 3])
@pytest.mark.parametrize("part", ["lower", "upper"])
def test_triangular_matrices(load, ports, part):
    extra = "[Two-Port Data Order] 21_12\n" * (ports == 2) + f"[Matrix Format] {part}\n"
    text = version_2("GHz S RI R 50", numbers(S[:ports, :ports], part=part), ports, extra)
    np.testing.assert_allclose(load(text, "a.ts"), S[:ports, :ports], atol=1e-12)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252", "replace"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.upper(),
        CLEAN.rstrip(),
        CLEAN.replace("GHz S RI R 50", "R 50 ri GHz"),
        "! Gamma is below\n! Port impedances are 50 ohms\n" + CLEAN,
    ],
)
def test_files_as_people_save_them(load, content):
    np.testing.assert_allclose(load(content, "A B.S3P"), S, atol=1e-12)


def test_the_reference_impedance_is_stated_and_can_be_changed(load, caplog):
    with caplog.at_level(logging.INFO, "ris_xp"):
        moved = load(CLEAN, reference_ohm=20)
    assert "reference impedance of 20 Ω" in caplog.text
    np.testing.assert_allclose(impedance(moved, 20), impedance(S, 50))


def test_complex_port_impedances_are_renormalised(load):
    ohms = np.array([40 + 5j, 60 - 3j, 50 + 1j])
    normalised = impedance(S, 50) / np.sqrt(np.outer(ohms, ohms))
    travelling = np.linalg.solve(normalised + np.eye(3), normalised - np.eye(3))
    text = f"# GHz S RI\n1 {numbers(travelling)}! Port Impedance {numbers([ohms])}"
    with pytest.warns(rx.InputWarning, match="traveling waves"):
        np.testing.assert_allclose(load(text), S, atol=1e-9)


def test_several_frequencies_need_a_choice(load):
    text = f"# GHz S RI R 50\n0 {numbers(S / 3)}1 {numbers(S / 2)}2 {numbers(S)}"
    np.testing.assert_allclose(load(text, frequency_hz=1.001e9), S / 2)
    for frequency, words in (
        (None, "0 Hz to 2 GHz.*--frequency"),
        (1.4e9, "nearest is 1 GHz"),
        (0, "DC"),
    ):
        with pytest.raises(rx.InputError, match=words):
            load(text, frequency_hz=frequency)


def test_small_errors_are_repaired_and_reported(load):
    flawed = S / 0.8 * 1.004
    flawed[0, 1] += 0.002
    with pytest.warns(rx.InputWarning, match=r"asymmetry of 0.\d+%.*gain 0.\d+% above"):
        repaired = load(f"# GHz S RI R 50\n1 {numbers(flawed)}")
    assert np.linalg.norm(repaired, 2) <= 1 + 1e-12 and np.linalg.norm(repaired - flawed, 2) < 0.01


@pytest.mark.parametrize(
    ("content", "name", "words"),
    [
        (f"# S RI\n1 {numbers(S / 0.8 * 1.05)}", "a.s3p", "not passive.* 1.05, 5.00% above"),
        (f"# S RI\n1 {numbers(np.triu(S))}", "a.s3p", r"entries missing.*first at \(2, 1\)"),
        (f"# S RI\n1 {numbers(S - np.triu(S, 1) / 2)}", "a.s3p", r"not reciprocal.* \d+\.\d+%"),
        (CLEAN + "! Port Impedance 0 30 0 40 0 50\n", "a.s3p", "carries no power"),
        (CLEAN[:200], "a.s3p", "truncated"),
        ("# S RI\n1 0.1 0.1\n", "a.s3p", "truncated"),
        (CLEAN, "a.s2p", "truncated"),
        (CLEAN, "a.txt", r"\.sNp"),
        (CLEAN, "a.s99999p", "99999 ports"),
        (CLEAN.replace(".", ","), "a.s3p", "commas"),
        (CLEAN.replace(" S ", " H "), "a.s3p", "'h' in its option line"),
        (CLEAN.replace("#", "!"), "a.s3p", "no option line"),
        ("# S RI\n1 nan 0\n", "a.s1p", "NaN"),
        ("", "a.s3p", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0", "a.s3p", "binary"),
    ],
)
def test_bad_files_are_refused_with_the_cause(load, content, name, words):
    with pytest.raises(rx.InputError, match=words):
        load(content, name)


def test_s_and_z_matrices_from_array_files(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"S": S, "Z": impedance(S, 75), "A": impedance(S, 50)})
    np.testing.assert_allclose(rx.load_surface(f"{path}:S").s_aa, S)
    np.testing.assert_allclose(rx.load_surface(path, matrix="z", reference_ohm=75).s_aa, S)
    for name in "ZA":
        with pytest.raises(rx.InputError, match="--matrix"):
            rx.load_surface(f"{path}:{name}")
