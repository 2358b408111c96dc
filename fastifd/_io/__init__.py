"""Users' files and labels: one format or concept a module."""
