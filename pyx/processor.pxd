cdef extern from "processor.h" nogil:
    ctypedef void out_of_line  # as a return type: keeps a rare path out of its caller
    bint processor_has_avx2()
    unsigned flush_denormals()
    void restore_denormals(unsigned previous)
    int lowest_set_bit(unsigned long long x)
