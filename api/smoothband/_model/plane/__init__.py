"""Surfaces and joint densities: the steps of a model that differ on a plane."""
