from typing import final

from .._util.arrays import Floats

@final
class Tiles:
    def __init__(self, ring: Floats, longest_window: int, n_threads: int) -> None: ...
