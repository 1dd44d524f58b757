"""Fits that are not the interpolant of one kernel: least squares on fewer centres, and multilevel."""
