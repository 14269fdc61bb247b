"""The `gcvo` command."""
