"""Gaps break translation symmetry. They are filled with their expected values, and what remains uncertain
is carried as directions in the space of the data.
"""
