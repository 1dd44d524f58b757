"""Slices whose gaps differ, as small changes of one system: the results of separate fits, sooner."""
