"""``python -m replication.quantiles``: coverage of `npqreg` where x is skewed or has a stray."""

from statistics import NormalDist

import numpy as np

import smoothband as sb
from replication.study import Draw, header, line, score, simulate

N, SAMPLES, NOISE = 500, 300, 0.3
TAUS, LEVELS = [0.25, 0.5, 0.9], np.linspace(0.1, 0.9, 5)
_probit = np.vectorize(NormalDist().inv_cdf)


def far_x(design: str, regtype: str, seed: int) -> Draw:
    """Fit three quantiles at five quantiles of x."""
    random = np.random.default_rng(seed)
    if design == "lognormal x":
        x, points = random.lognormal(size=N), np.exp(_probit(LEVELS))
        curve, truth = np.log(x), np.log(points)
    else:
        x, points = random.random(N), LEVELS
        curve, truth, x[0] = np.sin(4 * x), np.sin(4 * points), 99
    y = curve + random.normal(0, NOISE, N)
    fit = sb.npqreg(y, x, eval=points, tau=TAUS, regtype=regtype, band=True, progress=False)
    return score(fit, truth[:, None] + NOISE * _probit(TAUS))


def report() -> None:
    """Print the table."""
    header("Mean coverage at a nominal 0.95", ["design", "fit", "`ci_rbc`", "`band_rbc`"])
    for design in ("lognormal x", "one stray x"):
        for regtype in ("lc", "ll"):
            draws = simulate(far_x, SAMPLES, design, regtype)
            line(design, f"`{regtype}`", draws["ci_rbc"].mean(), draws["band"].mean())


if __name__ == "__main__":
    report()
