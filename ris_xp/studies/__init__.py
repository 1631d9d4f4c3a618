"""Studies: sweeps described in TOML, run resumably, and reported as tables and plots."""
