"""Makes each of the user's calls atomic: no other thread can enter, and a failure changes nothing.

Code that changes anything first logs how to change it back. This module is compiled because
Python delivers Ctrl-C only between bytecodes, so nothing here can be interrupted halfway.
"""

from cpython.contextvars cimport get_value_no_default
from cpython.object cimport PyObject_SetAttr
from cpython.pythread cimport PyThread_get_thread_ident

import builtins
import contextvars
import functools
import operator
import os
import threading

cdef double POLL_INTERVAL = 0.01  # s
cdef int MOST_POLLS = 500  # for the end of another thread's call, before giving up on it
cdef int CLEANUP_ATTEMPTS = 10


cdef class Scope:
    """The lock and the undo log of calls that act on one simulation.

    Calls in different scopes neither wait for each other nor undo each other's changes.
    """

    cdef object lock
    cdef unsigned long owner  # the thread that is inside a call, or 0
    cdef bint running
    cdef list log  # functions and their arguments; None while logging is suspended

    def __cinit__(self):
        self.release_all()

    cdef release_all(self):
        self.lock, self.owner, self.running, self.log = threading.Lock(), 0, False, None

    cdef bint enter(self, name) except -1:
        """Take the lock for the call `name`, and return whether that call is the outermost."""
        cdef unsigned long thread = PyThread_get_thread_ident()
        cdef int _poll
        for _poll in range(MOST_POLLS):
            if self.running:
                raise RuntimeError(
                    f"{name}() cannot be called while the simulation runs, from a rule or from "
                    "another thread. Call it between runs, or in one of run()'s callbacks."
                )
            if self.owner == thread:
                return False
            if self.lock.acquire(True, POLL_INTERVAL):
                self.owner, self.log = thread, []
                return True
        raise RuntimeError(
            f"{name}() has waited {MOST_POLLS * POLL_INTERVAL:g} s for another thread's call to "
            "end. Use the simulation from one thread at a time."
        )

    cdef leave(self):
        _finished_log = self.log  # freed last, since freeing can run anybody's code
        self.owner, self.log = 0, None
        self.lock.release()

    cdef roll_back(self, Py_ssize_t length):
        """Undo the latest entries of the log, until `length` are left."""
        while self.log is not None and len(self.log) > length:
            function, arguments = self.log.pop()
            function(*arguments)


cdef Scope process_scope = Scope()
cdef object thread_scope = contextvars.ContextVar("scope")  # takes precedence where it is set


cpdef Scope current_scope():
    """Return the scope in which this thread's calls act."""
    return get_value_no_default(thread_scope, process_scope)


def set_process_scope(Scope scope):
    """Make this the scope of every thread that has not entered another."""
    global process_scope
    process_scope = scope


cdef class Entered:
    """A context manager within which this thread's calls act in another scope."""

    cdef Scope scope
    cdef object token

    def __init__(self, Scope scope):
        self.scope = scope

    def __enter__(self):
        self.token = thread_scope.set(self.scope)

    def __exit__(self, *exception):
        token, self.token = self.token, None
        thread_scope.reset(token)

    def __del__(self):
        if self.token is not None:  # Ctrl-C can make Python skip the end of a `with`
            self.__exit__()


def on_failure(function, *arguments):
    """Call `function` if the present call fails. It must be built in or compiled."""
    cdef Scope scope = current_scope()
    if scope.log is not None and scope.owner == PyThread_get_thread_ident():
        scope.log.append((function, arguments))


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


def atomic(function):
    """Decorate a function that users call, so that it runs alone and is undone if it fails."""
    name = function.__name__.lstrip("_")
    if name == "init__":
        name = function.__qualname__.partition(".")[0]

    def guarded(*arguments, **keywords):
        cdef Scope scope = current_scope()
        cdef bint is_outermost = scope.enter(name)
        cdef Py_ssize_t length = len(scope.log or ())
        try:
            return function(*arguments, **keywords)
        except BaseException:
            scope.roll_back(length)
            raise
        finally:
            if is_outermost:
                scope.leave()

    return functools.wraps(function)(guarded)


def suspended(work):
    """Within an atomic call, return `work()` and log nothing. It may change only its own objects.

    This is no context manager, because Ctrl-C can make Python skip the end of a `with`.
    """
    cdef Scope scope = current_scope()
    outer_log, scope.log = scope.log, None
    try:
        return work()
    finally:
        scope.log = outer_log


def irreversibly(work, clean_up):
    """Within an atomic call, do `work` that cannot be undone; then `clean_up`, whatever happens.

    An attempt at cleaning up that is interrupted is undone and made again.
    """
    cdef Scope scope = current_scope()
    cdef bint was_suspended = scope.log is None
    cdef int _attempt
    scope.log, scope.running = None, True
    try:
        work()
    finally:
        scope.log, scope.running, errors = [], False, []
        for _attempt in range(CLEANUP_ATTEMPTS):
            try:
                clean_up()
                break
            except BaseException as error:
                errors.append(error)
                scope.roll_back(0)
        scope.log = None if was_suspended else []
        if errors:
            raise errors[0]


def forget_other_threads():
    """Release the lock in a forked child, where the thread that held it does not exist."""
    cdef Scope scope = current_scope()
    if scope.owner != PyThread_get_thread_ident():
        scope.release_all()


os.register_at_fork(after_in_child=forget_other_threads)
