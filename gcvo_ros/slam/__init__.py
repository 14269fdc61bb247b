"""The map as keyframes in a pose graph: loop closure, GNSS, and continuing a saved map."""
