import numpy as np
import pytest

import ris_xp as rx


def test_it_writes_the_models_own_draws(cli):
    flags = (
        "--model",
        "rician",
        "--grid",
        "2x3",
        "--users",
        2,
        "--direct",
        "--samples",
        4,
        "--seed",
        7,
    )
    fields = "--set", "user_centre_m=[190, 0, 2]", "--set", "bs_k_factor=3"
    assert cli("sample", *flags, *fields, "--out", "a.mat", "--out", "a.npz")[0] == 0
    model = rx.RicianModel(
        grid=(2, 3), users=2, direct=True, user_centre_m=(190, 0, 2), bs_k_factor=3
    )
    for name in ("a.mat", "a.npz"):
        np.testing.assert_equal(vars(rx.load_channels(name)), vars(model.sample(4, 7)))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--set", "bs_path=3"], "Did you mean 'bs_paths'"),
        (["--set", "bs_paths"], "a field and its value"),
        (["--set", "bs_paths=many"], "bs_paths is 'many'"),
        (["--set", "users=2", "--users", 3], "twice"),
        (["--model", "free"], "expected one of"),
        (["--samples", 10**9], "too large"),
    ],
)
def test_bad_input_is_named(cli, tmp_path, flags, words):
    status, _, error = cli("sample", "--out", "a.npz", *flags)
    assert status == 2 and words in error and not list(tmp_path.iterdir())
