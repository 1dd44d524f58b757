"""From the power function to errors in the values' units."""
