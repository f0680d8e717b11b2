class Branches:
    is_drawn: bool
    scouts: bool
