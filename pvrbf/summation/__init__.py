"""Sums of kernels: direct, over a compact support, and by the multipole method, behind one interface."""
