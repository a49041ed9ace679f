"""The default `smooth` of many short samples at once: a cube's series, or a table's groups."""
