"""What can be done with a finished result: the accessor, tables, inference and plots."""
