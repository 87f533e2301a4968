"""Structure files, read and checked."""

from ftcdft.io.structures.build import build_crystal
from ftcdft.io.structures.checks import check_structure
from ftcdft.io.structures.distances import min_distance
from ftcdft.io.structures.formats import read_structure, structure_files

__all__ = ["build_crystal", "check_structure", "min_distance", "read_structure", "structure_files"]
