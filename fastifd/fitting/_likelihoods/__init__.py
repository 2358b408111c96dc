"""How probable the data are under a trial, for each kind of data."""
