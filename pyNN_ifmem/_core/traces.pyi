from typing import final

from .._util.arrays import Floats
from .paths import FastPaths

@final
class Traces:
    def __init__(self, values: Floats, rates: Floats, paths: FastPaths | None = None) -> None: ...
