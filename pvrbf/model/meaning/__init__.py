"""What a field is, and so which values are possible. `kinds.py` says it; the rest serves that file."""
