"""Recomputes the figures in docs/sets.md: python -m benchmarks.invariant_sets [PART ...]."""

import argparse
import time

from empc.synth import sets
from tests.support.set_cases import curve_following, side_wind, truck, truck_family


def lane() -> None:
    case = side_wind()
    full = sets.maximal_invariant_set(*case.closed(case.lqr_gain()), case.disturbance)
    print(f"maximal set of the LQR loop: {len(full)} facets, volume {full.volume():.4f}")
    print(
        f"8 facets, LMI iteration: volume {sets.lmi_low_complexity_set(*case.plant).volume():.3f}"
    )
    for rate in (0.999, 0.99, 0.98):
        found = sets.low_complexity_set(*case.plant, contraction=rate)
        print(f"8 facets, direct, contraction {rate}: volume {found.volume():.3f}")


def pre() -> None:
    found = sets.pre_iteration(*curve_following().plant, volume_stop=0.05)
    for index, step in enumerate(found.steps):
        print(f"step {index}: {step.facets} facets, volume {step.volume:.4g}, ", end="")
        print(f"radius {step.radius:.4g}")
    print(found.label)


def inner() -> None:
    plant = curve_following().plant
    for facets in (40, 32):
        found = sets.control_invariant_set(*plant, facets=facets)
        gap = sets.control_invariance_gap(found, *plant)
        print(f"{len(found)} facets, volume {found.volume():.3g}, gap {gap:.1g}")


def family() -> None:
    for setting in ((1, [1, 1], 1), (1.6, [1, 10], 10), (1.6, [5, 10], 10)):
        trucks, straight = truck_family(*setting), truck(0, *setting)
        common = trucks.invariant_set()
        limited = truck_family(*setting, rate=0.05 * setting[0] / 8).invariant_set()
        cost = trucks.terminal_cost(straight.riccati(), straight.Q, straight.R)
        print(
            f"step, Q, R = {setting}: {len(common.set)} facets, area {common.set.volume():.4f}, "
            f"with the rate limit {limited.set.volume():.4f}, least beta {cost.least_beta:.4f}, "
            f"gap between samples {max(common.gap, limited.gap):.1g}"
        )


def main() -> None:
    parts = {part.__name__: part for part in (lane, pre, inner, family)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    for name in chosen:
        start = time.process_time()
        parts[name]()
        print(f"{name}: {time.process_time() - start:.1f} s of CPU\n", flush=True)


if __name__ == "__main__":
    main()
