"""Draws docs/lane-keeping.png, from the example or from its build folder if one is given."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import empc

ROOT = Path(__file__).parents[1]


def main() -> None:
    example, file = ROOT / "examples" / "lane_keeping.toml", ROOT / "docs" / "lane-keeping.png"
    controller = empc.load(sys.argv[1]) if sys.argv[1:] else empc.compile(example)
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained", sharey=True)
    controller.plot_partition("lateral_error", "yaw_rate", ax=left)
    controller.plot_law("lateral_error", "yaw_rate", ax=right)
    left.set(title="Lane keeping: a slice of the partition", ylabel="yaw rate (rad/s)")
    left.legend(loc="upper center", ncols=3, fontsize="small", frameon=False)
    right.set(title="The integer control law", ylabel="", ylim=(-1.5, 1.7))
    figure.axes[-1].set_ylabel("steering (rad)")
    for ax in (left, right):
        ax.set_xlabel("lateral error (m)")
    figure.savefig(file, dpi=130)
    Image.open(file).convert("RGB").quantize(255).save(file, optimize=True)


if __name__ == "__main__":
    main()
