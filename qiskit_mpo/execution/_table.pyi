from ..compiler.program import Program

class Table:
    def __init__(self, program: Program) -> None: ...
