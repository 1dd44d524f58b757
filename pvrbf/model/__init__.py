"""Models: from observations and options to an immutable interpolant."""
