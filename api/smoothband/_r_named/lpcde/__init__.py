"""The local polynomial conditional density, and its bandwidths."""
