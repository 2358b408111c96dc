"""Apply a table to a batch of fields."""
