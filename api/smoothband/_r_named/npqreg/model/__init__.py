"""The options, the rows, and the kernel conditional CDF at given bandwidths."""
