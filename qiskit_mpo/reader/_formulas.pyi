STANDARD: dict[str, tuple[int, int]]
