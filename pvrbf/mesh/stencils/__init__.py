"""Transfers by small stencils: gathered through cells or by distance, and joined in one sparse matrix."""
