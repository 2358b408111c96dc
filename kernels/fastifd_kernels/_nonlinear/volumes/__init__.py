"""From face values to fluxes to steps."""
