"""``python -m replication [STUDY]``: rerun the simulations, and print them as Markdown tables."""

import argparse

from replication import (
    additive,
    analyses,
    applied,
    calm,
    coverage,
    held_out,
    paper,
    pinball,
    plane,
    plane_held_out,
    readings,
    sensitivity,
    stress,
    surveys,
    together,
    trends,
)

STUDIES = {
    "stress": stress.report,
    "calm": calm.report,
    "paper": paper.report,
    "coverage": coverage.report,
    "applied": applied.report,
    "pinball": pinball.report,
    "sensitivity": sensitivity.report,
    "together": together.report,
    "analyses": analyses.report,
    "additive": additive.report,
    "held_out": held_out.report,
    "plane": plane.report,
    "plane_held_out": plane_held_out.report,
    "surveys": surveys.report,
    "readings": readings.report,
    "trends": trends.report,
}


def main() -> None:
    """Run the study that was asked for, or all."""
    parser = argparse.ArgumentParser(prog="python -m replication", description=__doc__)
    parser.add_argument("study", nargs="?", choices=STUDIES)
    parser.add_argument("--samples", type=int, default=5000, help="default: %(default)s")
    options = parser.parse_args()
    for name in [options.study] if options.study else STUDIES:
        STUDIES[name](options.samples)


if __name__ == "__main__":
    main()
