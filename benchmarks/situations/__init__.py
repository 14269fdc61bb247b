"""Kinds of trouble, drawn from a seed, written as bags, and judged like the reported cases."""
