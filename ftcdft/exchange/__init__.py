"""Exact exchange, with each product of two functions fitted on its own two atoms. docs/hybrids.md has the method."""
