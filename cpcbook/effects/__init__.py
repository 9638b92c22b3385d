"""How much the groups differ: distances, relative components and intervals."""
