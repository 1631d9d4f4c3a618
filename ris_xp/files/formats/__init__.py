"""These modules read and write the formats of files, whatever the numbers in them mean."""
