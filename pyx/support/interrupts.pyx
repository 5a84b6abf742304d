"""Has signals handled at moments at which they can do no harm."""

# The signal module's own wrappers are Python, and so could be interrupted.
from _signal import SIGINT, SIGPROF, SIGVTALRM, default_int_handler, getsignal, signal

cdef tuple HELD = tuple(set(range(1, 32)) - {SIGPROF, SIGVTALRM})  # a profiler's are harmless

waiting = {}  # by signal, the frame at which it came; a run stops early if there is one


cdef class StandIn:
    """Notes a signal for later. One that comes again is let through, since a rule may hang."""

    cdef object handler

    def __init__(self, handler):
        self.handler = handler

    def __call__(self, number, frame):
        if number in waiting:
            self.handler(number, frame)
        else:
            waiting[number] = frame


cdef put_back(dict handlers):
    """Reinstall these handlers, all of them even if signal() runs one that is due and raises."""
    for number, handler in handlers.items():
        if type(getsignal(number)) is StandIn:
            try:
                signal(number, handler)
            except BaseException:
                put_back(handlers)
                raise


def between_signals(run, *arguments):
    """Call run(), and only then the script's own handlers of the signals that came meanwhile.

    They may thus do whatever a script may. Return whether any was called.
    """
    cdef dict handlers = {}, came = {}
    try:
        for number in HELD:
            handler = getsignal(number)
            if callable(handler) and handler is not default_int_handler:
                if type(handler) is not StandIn:
                    try:
                        signal(number, StandIn(handler))
                    except ValueError:  # only the main thread gets signals
                        break
                    handlers[number] = handler
        run(*arguments)
    finally:
        if handlers:
            try:
                put_back(handlers)
            finally:
                came.update(waiting)
                waiting.clear()
            for number, frame in came.items():
                handlers[number](number, frame)
    return bool(came)


cdef class Postponement:
    """Keeps Ctrl-C out of a user's rule, which would lose the spike that it has in hand.

    Until it ends, what SIGINT's handler raises is put on a list, unless something is there.
    """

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
