"""Meshes that follow their control points."""
