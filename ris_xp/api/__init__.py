"""The public jobs: their arguments are checked, and a method is chosen."""
