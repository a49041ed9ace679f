"""`lpdensity` and `lpbwdensity`: the density of the lpdensity package."""
