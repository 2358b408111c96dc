"""The spectrum of a map: a Matérn prior, and any white noise beside it."""
