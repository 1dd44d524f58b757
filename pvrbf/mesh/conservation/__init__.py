"""Transfers that keep totals: of nodal loads, and of densities in cells."""
