"""Keeps Ctrl-C out of a user's rule, which would lose the spike that it has in hand."""

# The signal module's own wrappers are Python, and so could be interrupted.
from _signal import SIGINT, getsignal, signal


cdef class Postponement:
    """Until it ends, what SIGINT's handler raises is put on a list, unless something is there."""

    cdef object handler
    cdef list failures

    def __init__(self, failures):
        self.failures = failures
        handler = getsignal(SIGINT)
        if callable(handler):
            try:
                signal(SIGINT, self)
                self.handler = handler
            except ValueError:  # only the main thread gets signals
                pass

    def __call__(self, number, frame):
        try:
            self.handler(number, frame)
        except BaseException as interruption:
            if self.failures:
                raise
            self.failures.append(interruption)

    def end(self):
        if self.handler is not None:
            signal(SIGINT, self.handler)
