"""What a user states: laws, sources and ends."""
