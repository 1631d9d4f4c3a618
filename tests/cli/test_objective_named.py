import ris_xp as rx

LINK = "--power-dbm", 30, "--noise-dbm", -100


def test_every_rate_names_its_objective_and_a_poor_default_is_pointed_out(cli):
    rx.save_channels(rx.SiteModel(grid=(4, 4), antennas=4, users=6).sample(5), "a.npz")
    job = "--channels", "a.npz", *LINK
    found = cli("beamform", *job, "--objective", "sum-rate", "--out", "s.mat")[1]
    assert "objective sum-rate." in found and "would give" not in found
    assert repr(rx.load_solution("s.mat")).endswith("objective sum-rate)")
    for command in (("evaluate", "--loads", "s.mat"), ("beamform", "--out", "t.npz")):
        default = cli(*command, *job)[1]
        assert "objective mse." in default and "give --objective sum-rate" in default
        assert "would give" not in cli(*command, *job, "--objective", "mse")[1]
    assert "no objective." in cli("evaluate", *job, "--loads", "s.mat", "--precoder", "s.mat")[1]


def test_nothing_is_offered_where_nothing_is_to_gain(cli):
    rx.save_channels(rx.SiteModel(grid=(4, 4), antennas=4, users=1).sample(5), "a.npz")
    assert "would give" not in cli("beamform", "--channels", "a.npz", *LINK, "--out", "s.npz")[1]
