"""Makes each of the user's calls whole: it has the simulation to itself, and is undone if it fails.

Code that changes anything first notes how to change it back. This module is compiled because
Python delivers Ctrl-C only between bytecodes, so nothing here can be interrupted halfway.
"""

from cpython.pythread cimport PyThread_get_thread_ident

import functools
import operator
import os
import threading

cdef double GLANCE = 0.01  # s
cdef int PATIENCE = 500  # glances at another thread's call, before giving up on it
cdef int ATTEMPTS = 10  # at tidying up after a run

cdef object lock = threading.Lock()
cdef unsigned long owner = 0  # the thread that is inside a call
cdef bint running = False
cdef list journal = None  # how to undo the call so far; None while nothing is noted


def on_failure(function, *arguments):
    """If the present call fails, call this. It must be built in or compiled."""
    if journal is not None and owner == PyThread_get_thread_ident():
        journal.append((function, arguments))


def refill(container, contents):
    container.clear()
    container.update(contents)


def keep(owner_of_attributes):
    """If the present call fails, give the object back the attributes that it has now."""
    keep_contents(vars(owner_of_attributes))


def keep_contents(container):
    """The same for the elements of an array, a list, a dict or a set."""
    if isinstance(container, (dict, set)):
        on_failure(refill, container, container.copy())
    else:
        on_failure(operator.setitem, container, slice(None), container.copy())


def append(list items, item):
    """Append an item, and take it off again if the present call fails."""
    on_failure(operator.delitem, items, slice(len(items), None))
    items.append(item)


def assign(target, str name, value):
    """Set an attribute, and set it back if the present call fails."""
    on_failure(setattr, target, name, getattr(target, name))
    setattr(target, name, value)


cdef roll_back(Py_ssize_t length):
    while journal is not None and len(journal) > length:
        function, arguments = journal.pop()
        function(*arguments)


cdef bint enter(name) except -1:
    """Returns whether this call is the outermost."""
    global owner, journal
    cdef unsigned long thread = PyThread_get_thread_ident()
    cdef int _glance
    for _glance in range(PATIENCE):
        if running:
            raise RuntimeError(
                f"{name}() cannot be called while the simulation runs, from a rule or from another "
                "thread. Call it between runs, or in one of run()'s callbacks."
            )
        if owner == thread:
            return False
        if lock.acquire(True, GLANCE):
            owner, journal = thread, []
            return True
    raise RuntimeError(
        f"{name}() has waited {PATIENCE * GLANCE:g} s for another thread's call to end. Use the "
        "simulation from one thread at a time."
    )


cdef leave():
    global owner, journal
    _forgotten = journal  # freed last, since freeing can run anybody's code
    owner, journal = 0, None
    lock.release()


def whole(function):
    """Decorates what users call."""
    name = function.__name__.lstrip("_")
    if name == "init__":
        name = function.__qualname__.partition(".")[0]

    def guarded(*arguments, **keywords):
        cdef bint is_outermost = enter(name)
        cdef Py_ssize_t length = len(journal or ())
        try:
            return function(*arguments, **keywords)
        except BaseException:
            roll_back(length)
            raise
        finally:
            if is_outermost:
                leave()

    return functools.wraps(function)(guarded)


def aside(work):
    """Do work on objects that are thrown away afterwards, and so need no undoing."""
    global journal
    noted, journal = journal, None
    try:
        return work()
    finally:
        journal = noted


def irreversibly(work, tidy):
    """Within a whole call, do what cannot be undone; then tidy up, whatever happens.

    An attempt at tidying that is interrupted is undone and made again.
    """
    global journal, running
    cdef int _attempt
    journal, running = None, True
    try:
        work()
    finally:
        journal, running, troubles = [], False, []
        for _attempt in range(ATTEMPTS):
            try:
                tidy()
                break
            except BaseException as trouble:
                troubles.append(trouble)
                roll_back(0)
        journal = []
        if troubles:
            raise troubles[0]


def forget_other_threads():
    global lock, owner, running, journal
    if owner != PyThread_get_thread_ident():
        lock, owner, running, journal = threading.Lock(), 0, False, None


os.register_at_fork(after_in_child=forget_other_threads)
