"""This package reads and writes channels, surfaces and solutions. It never unpickles a file."""
