"""Run benchmark suites, and write their tables, their plots and the hardware."""

import argparse
import inspect
from pathlib import Path

from bench import (
    autograd,
    device,
    gains,
    peak,
    pilots,
    quality,
    race,
    release,
    scale,
    search,
    users,
)
from bench.tools import hardware

SUITES = {
    suite.__name__.replace("_", "-"): suite
    for suite in (
        *(race.race, race.sum_rate_race, peak.peak, release.release),
        *(device.device, autograd.autograd),
        *(scale.strong, scale.growth, scale.memory, scale.projection),
        *(scale.workers, scale.large_designs),
        *(gains.ideal, gains.cells, gains.ports, gains.port_limits),
        *(gains.errors, gains.canyon, gains.sharing, gains.wrong_site),
        *(quality.networks, quality.exhaustive, quality.bits, quality.sum_rates),
        *(search.search, quality.inner_solvers, users.user_times, users.user_gains),
        *(pilots.pilot_shares, pilots.pilot_network, pilots.pilot_times),
    )
}
DIVISIBLE = [
    name for name, suite in SUITES.items() if "only" in inspect.signature(suite).parameters
]


def main():
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"all by default: {', '.join(SUITES)}"
    )
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    parser.add_argument(
        "--only",
        action="append",
        metavar="TEXT",
        help=f"run the jobs whose name contains this, in {', '.join(DIVISIBLE)}; may be repeated",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()!r}; expected one of: {', '.join(SUITES)}")
    if arguments.only and not set(arguments.suites or SUITES) <= set(DIVISIBLE):
        parser.error(f"--only needs one of these suites: {', '.join(DIVISIBLE)}")
    subset = {"only": arguments.only} if arguments.only else {}
    arguments.out.mkdir(parents=True, exist_ok=True)
    machine = "\n".join(hardware()) + "\n"
    (arguments.out / "hardware.txt").write_text(machine, "utf-8")
    print(machine)
    for name in arguments.suites or SUITES:
        table = SUITES[name](arguments.out, **subset)
        table.to_csv(arguments.out / f"{name}.csv", index=False)
        print(
            name,
            table.to_string(index=False, float_format="{:.5g}".format),
            "",
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
