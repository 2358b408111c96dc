"""Finite volumes: from faces to fluxes to steps."""
