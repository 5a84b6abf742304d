"""Makes each of the user's calls atomic: no other thread can enter, and a failure changes nothing.

Code that changes anything first logs how to change it back. This module is compiled because
Python delivers Ctrl-C only between bytecodes, so nothing here can be interrupted halfway.
"""

from cpython.object cimport PyObject_SetAttr
from cpython.pythread cimport PyThread_get_thread_ident

import builtins
import functools
import operator
import os
import threading

cdef double POLL_INTERVAL = 0.01  # s
cdef int MOST_POLLS = 500  # for the end of another thread's call, before giving up on it
cdef int CLEANUP_ATTEMPTS = 10

cdef object lock = threading.Lock()
cdef unsigned long owner = 0  # the thread that is inside a call
cdef bint running = False
cdef list undo_log = None  # functions and their arguments; None while logging is suspended


def on_failure(function, *arguments):
    """Call `function` if the present call fails. It must be built in or compiled."""
    if undo_log is not None and owner == PyThread_get_thread_ident():
        undo_log.append((function, arguments))


def refill(container, contents):
    container.clear()
    container.update(contents)


def save(target):
    """Restore the object's present attributes if the present call fails."""
    save_contents(vars(target))


def save_contents(container):
    """Restore the present elements of an array, a list, a dict or a set if the call fails."""
    if isinstance(container, (dict, set)):
        on_failure(refill, container, container.copy())
    else:
        on_failure(operator.setitem, container, slice(None), container.copy())


def append(list items, item):
    """Append an item, and take it off again if the present call fails."""
    on_failure(operator.delitem, items, slice(len(items), None))
    items.append(item)


def setattr(target, str name, value):
    """Set an attribute, and set it back if the present call fails."""
    on_failure(builtins.setattr, target, name, getattr(target, name))
    PyObject_SetAttr(target, name, value)


cdef roll_back(Py_ssize_t length):
    """Undo the latest entries of the log, until `length` are left."""
    while undo_log is not None and len(undo_log) > length:
        function, arguments = undo_log.pop()
        function(*arguments)


cdef bint enter(name) except -1:
    """Take the lock for the call `name`, and return whether that call is the outermost."""
    global owner, undo_log
    cdef unsigned long thread = PyThread_get_thread_ident()
    cdef int _poll
    for _poll in range(MOST_POLLS):
        if running:
            raise RuntimeError(
                f"{name}() cannot be called while the simulation runs, from a rule or from another "
                "thread. Call it between runs, or in one of run()'s callbacks."
            )
        if owner == thread:
            return False
        if lock.acquire(True, POLL_INTERVAL):
            owner, undo_log = thread, []
            return True
    raise RuntimeError(
        f"{name}() has waited {MOST_POLLS * POLL_INTERVAL:g} s for another thread's call to end. "
        "Use the simulation from one thread at a time."
    )


cdef leave():
    global owner, undo_log
    _finished_log = undo_log  # freed last, since freeing can run anybody's code
    owner, undo_log = 0, None
    lock.release()


def atomic(function):
    """Decorate a function that users call, so that it runs alone and is undone if it fails."""
    name = function.__name__.lstrip("_")
    if name == "init__":
        name = function.__qualname__.partition(".")[0]

    def guarded(*arguments, **keywords):
        cdef bint is_outermost = enter(name)
        cdef Py_ssize_t length = len(undo_log or ())
        try:
            return function(*arguments, **keywords)
        except BaseException:
            roll_back(length)
            raise
        finally:
            if is_outermost:
                leave()

    return functools.wraps(function)(guarded)


def suspended(work):
    """Return `work()`, and log nothing meanwhile. It must change only objects of its own.

    This is no context manager, because Ctrl-C can make Python skip the end of a `with`.
    """
    global undo_log
    outer_log, undo_log = undo_log, None
    try:
        return work()
    finally:
        undo_log = outer_log


def irreversibly(work, clean_up):
    """Within an atomic call, do `work` that cannot be undone; then `clean_up`, whatever happens.

    An attempt at cleaning up that is interrupted is undone and made again.
    """
    global undo_log, running
    cdef int _attempt
    undo_log, running = None, True
    try:
        work()
    finally:
        undo_log, running, errors = [], False, []
        for _attempt in range(CLEANUP_ATTEMPTS):
            try:
                clean_up()
                break
            except BaseException as error:
                errors.append(error)
                roll_back(0)
        undo_log = []
        if errors:
            raise errors[0]


def forget_other_threads():
    """Release the lock in a forked child, where the thread that held it does not exist."""
    global lock, owner, running, undo_log
    if owner != PyThread_get_thread_ident():
        lock, owner, running, undo_log = threading.Lock(), 0, False, None


os.register_at_fork(after_in_child=forget_other_threads)
