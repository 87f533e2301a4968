"""Free atoms, whose densities start an SCF and whose orbitals define local projections."""
