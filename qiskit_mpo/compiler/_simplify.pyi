from ..reader._gates import Gates

def simplify(
    gates: Gates, from_zero: bool = True, may_relabel: bool = True
) -> tuple[Gates, list[int], bool, bool]: ...
