"""The linear equations of a fit, which depend on the geometry alone, and their solution."""
