"""The slope of a straight line through all rows, which `trend` gives."""
