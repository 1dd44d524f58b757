"""Fields between meshes, and meshes that move."""
