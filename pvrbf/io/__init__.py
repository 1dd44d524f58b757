"""Sources to arrays (`sources`), files to sources (`readers`), and results to files (`writers`)."""
