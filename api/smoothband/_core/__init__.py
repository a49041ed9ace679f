"""Estimates, their noise and their domains. Every error, covariance and band is computed here."""
