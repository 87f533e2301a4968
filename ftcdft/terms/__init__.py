"""The terms of the total energy. Each gives its energy, its operator, and its forces and stress."""
