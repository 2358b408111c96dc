"""From cells to the values at their faces."""
