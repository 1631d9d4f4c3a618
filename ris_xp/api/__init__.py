"""This package holds the public jobs. Each checks its arguments and chooses a method."""
