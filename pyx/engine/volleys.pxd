cimport cython
from libc.stdint cimport int32_t, int64_t

from .bus cimport Outbox, Volley, book_volley


@cython.final
cdef class Volleys:
    cdef Outbox outbox
    cdef const Volley* table
    cdef const int32_t* first  # where each terminal's volleys begin in the table
    cdef object __weakref__


cdef inline void send(Volleys volleys, Py_ssize_t terminal, int64_t step) noexcept nogil:
    """Put a terminal's volleys into the outbox, for a spike at this step."""
    cdef Py_ssize_t i
    for i in range(volleys.first[terminal], volleys.first[terminal + 1]):
        book_volley(volleys.outbox, step, &volleys.table[i])
