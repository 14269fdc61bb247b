"""Measurements. `make scorecard` runs them, and `peers` compares on a recording of your own."""
