"""How loops are compiled, cached and spread over threads."""
