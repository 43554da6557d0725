"""A known number of animals in an arena, followed through a whole recording."""
