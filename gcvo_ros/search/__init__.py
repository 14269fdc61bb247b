"""Find the vehicle on a map: a coarse search, G-CVO on its candidates, and confirmation."""
