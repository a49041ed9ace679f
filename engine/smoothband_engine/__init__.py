"""Compiled loops of smoothband. Private: nothing here is part of the public interface."""
