"""The ensemble filter, for any scheme."""
