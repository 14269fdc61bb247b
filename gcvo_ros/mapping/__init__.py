"""The map: tiles of points, the surfels of the part in use, and its files."""
