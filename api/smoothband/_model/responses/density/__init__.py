"""The boundary-adaptive local polynomial density, and its bandwidths."""
