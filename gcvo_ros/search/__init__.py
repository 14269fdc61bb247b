"""The coarse search: where on a map the upright cells of a scan fit."""
