"""The numbers that a paper reads from a curve: peaks, crossings, centiles and a monotone form."""
