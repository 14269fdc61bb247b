"""File formats: point files, Nav2 grids, trajectories, saved poses and settings."""
