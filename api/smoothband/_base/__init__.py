"""What every layer uses: errors, limits, option checkers, types and shared docstrings."""
