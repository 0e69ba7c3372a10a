"""From equivalence classes to abundances."""
