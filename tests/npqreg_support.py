"""The quantile functions' objective, built as a call would build it."""

from smoothband._r_named.npqreg.call import QuantileCall
from smoothband._r_named.npqreg.model.settings import QuantileSettings
from smoothband._r_named.npqreg.search.objective import Objective


def make_objective(formula, frame, weights=None, **options):
    settings = QuantileSettings(**options)
    call = QuantileCall("npcdistbw", settings, 0, formula, None, frame, weights, None)
    return Objective(call.sample(call.layout.table), None, lambda: None)
