"""Plots of results. hvplot takes seconds to import, so this loads on first use."""
