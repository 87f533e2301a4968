"""Readers of basis files. Each understands every line that it meets, or refuses the file."""
