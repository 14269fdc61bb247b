"""One solver, and one small file for each cost."""
