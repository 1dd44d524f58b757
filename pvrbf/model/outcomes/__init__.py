"""What may be true, given the data: quantiles, chances of exceedance, and realisations."""
