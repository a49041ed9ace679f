"""Record what the diff-diff package gives on three dose designs."""

import dataclasses
import json
from importlib.metadata import version
from pathlib import Path

import numpy as np


def plain(value):
    if dataclasses.is_dataclass(value):
        return {name: plain(own) for name, own in vars(value).items()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def main():
    from diff_diff import local_linear as peer

    random, n, designs = np.random.default_rng(3), 300, []
    doses = {
        "epanechnikov": random.random(n),
        "triangular": random.beta(1, 2, n),
        "uniform": 0.3 + np.abs(random.standard_normal(n)) / 2,
    }
    for kernel, d in doses.items():
        d = d.round(6)
        y = (d + d * d + 0.4 * random.standard_normal(n)).round(6)
        weights = random.uniform(0.5, 2, n).round(3)
        at = {"kernel": kernel, "boundary": float(d.min()) if kernel == "uniform" else 0.0}
        given = {"h": 0.3, "b": 0.45, "weights": weights, "alpha": 0.1}
        results = {
            "moments": peer.kernel_moments(kernel),
            "fit": peer.local_linear_fit(d, y, 0.3, weights=weights, **at),
            "bandwidth": peer.mse_optimal_bandwidth(d, y, return_diagnostics=True, **at),
            "auto": peer.bias_corrected_local_linear(d, y, return_influence=True, **at),
            "user": peer.bias_corrected_local_linear(d, y, return_influence=True, **given, **at),
        }
        data = {"d": d, "y": y, "weights": weights}
        designs.append(at | {name: plain(value) for name, value in (data | results).items()})
    record = {"source": f"diff-diff {version('diff-diff')}", "designs": designs}
    Path(__file__).with_name("diff_diff.json").write_text(json.dumps(record) + "\n")


if __name__ == "__main__":
    main()
