"""What is observed: the user's arrays, functionals and sets, and the one table that they become."""
