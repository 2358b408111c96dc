"""Tables, lists and grids in text."""
