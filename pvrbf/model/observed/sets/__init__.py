"""Data on whole curves, surfaces and cells: their geometry, quadrature, and the fit that refines itself."""
