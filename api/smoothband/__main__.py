"""``python -m smoothband``: fit the built-in sample, print its table and write its plot."""

import argparse
from pathlib import Path

import smoothband as sb
from smoothband._warm import warm


def main() -> None:
    """Run the demonstration."""
    parser = argparse.ArgumentParser(prog="python -m smoothband", description=__doc__)
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("smoothband-demo.html"),
        help="where to write the plot (default: %(default)s)",
    )
    parser.add_argument(
        "--compile",
        action="store_true",
        help="instead, compile every estimator into the cache, as for a container image",
    )
    arguments = parser.parse_args()
    output = arguments.output
    if arguments.compile:
        if output != parser.get_default("output"):
            parser.error("--compile writes no plot, so it takes no --output")
        for name, seconds in warm():
            print(f"Ready: {name} ({seconds:.0f} s)", flush=True)
        return
    if output.suffix != ".html" or not output.parent.is_dir():
        parser.error(f"--output must be an .html file in a folder that exists; got {output}")
    print("Fitting. The first run on a machine compiles for some seconds.\n", flush=True)
    sample = sb.datasets.fan_gijbels()
    fit = sb.smooth("y ~ x", data=sample, band=True)
    print(fit.isel(eval_point=slice(None, None, 10)).smoothband.summary())

    import bokeh.io
    import bokeh.resources
    import holoviews

    figure = holoviews.render(fit.smoothband.plot(data=sample))
    bokeh.io.save(figure, output, resources=bokeh.resources.INLINE, title="smoothband")
    print(f"\nWrote {output}: open it in a browser.")


if __name__ == "__main__":
    main()
