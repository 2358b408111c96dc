"""Laws and sources in traced code."""
