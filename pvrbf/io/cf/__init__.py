"""The CF conventions: where a variable lies, and which of its values are missing."""
