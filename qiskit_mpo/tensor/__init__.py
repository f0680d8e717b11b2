"""States and operators as chains of cores. Knows no circuits, backends or results."""
