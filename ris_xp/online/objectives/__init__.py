"""What a search can optimise, a file for each."""
