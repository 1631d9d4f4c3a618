"""What each command takes, and its help. Nothing here imports NumPy, so help comes at once."""
