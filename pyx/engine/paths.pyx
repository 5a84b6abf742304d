"""The switches of the fast paths, and the record of those that were taken."""

cimport cython

# A path that is a special case of another notes only itself.
cdef dict SPECIAL_CASE_OF = {
    FastPath.SINGLE_NEURON_LEARNING: FastPath.MATRIX_LEARNING,
    FastPath.DEFERRED_POTENTIATION: FastPath.MATRIX_LEARNING,
    FastPath.MATRIX_LEARNING: FastPath.ADDITIVE_RULE,
    FastPath.SPARSE_LEARNING: FastPath.ADDITIVE_RULE,
    FastPath.ADDITIVE_RULE: FastPath.SHARED_RULE,
    FastPath.SHARED_RULE: FastPath.DECAY_TABLES,
}


@cython.final
cdef class FastPaths:
    """Which fast paths a device may take, by default all, and which it has taken."""

    def __init__(self, allowed=None):
        cdef int path
        for path in range(<int>MOST_PATHS):
            self.allowed[path] = allowed is None or path in allowed

    def allows(self, int path):
        return self.allowed[path] != 0

    def note(self, int path):
        self.taken[path] = True

    @property
    def taken_so_far(self):
        """The set of the paths that were taken."""
        cdef int number
        found = set()
        for number in range(<int>MOST_PATHS):
            if self.taken[number]:
                path = <FastPath>number
                while path is not None:
                    found.add(path)
                    path = SPECIAL_CASE_OF.get(path)
        return found

    @taken_so_far.setter
    def taken_so_far(self, paths):
        cdef int path
        for path in range(<int>MOST_PATHS):
            self.taken[path] = path in paths
