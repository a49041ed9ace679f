"""Tuned constants as data: one frozen dataclass for each rule that simulation chose."""


class Tuning:
    """The constants of one rule, each on its own line under a ``#:`` comment with its reason.

    A subclass is a frozen dataclass with one instance, which stands in the module of its rule. The
    rule reads a field each time that it runs, so replication/sensitivity.py can move the field.
    """
