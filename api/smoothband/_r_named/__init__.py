"""The estimators that carry the names and the defaults of R packages, one to a folder."""
