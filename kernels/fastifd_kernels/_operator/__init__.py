"""The time-translation operator: alias sums and propagators."""
