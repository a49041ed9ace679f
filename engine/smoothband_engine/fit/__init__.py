"""Local polynomial fits, and the sorted sample that makes them."""
