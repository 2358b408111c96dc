"""Users' files: one format or concept a module."""
