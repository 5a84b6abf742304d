from .._util.arrays import Floats

class Traces:
    def __init__(self, values: Floats, rates: Floats) -> None: ...
