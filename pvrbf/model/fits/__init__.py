"""The kinds of fit, each of columns without gaps."""
