"""The steps of dense algebra that LAPACK leaves to its caller."""
