"""What a study says: its tables, its sweep and its inputs."""
