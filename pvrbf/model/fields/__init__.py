"""Named arrays on one set of points, and the targets that they reach: what meshes and grids share."""
