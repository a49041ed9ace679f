"""`lprobust`, `lpbwselect` and `smoothband.boundary`: the regression of the nprobust package."""
