from libc.stdint cimport int64_t

cdef extern from "processor.h" nogil:
    ctypedef void out_of_line  # as a return type: keeps a rare path out of its caller
    int processor_vector_bits()
    unsigned flush_denormals()
    void restore_denormals(unsigned previous)
    void count_set_bits(int64_t* counter, int bits)  # from any thread
    void prefetch(const void* address)
    int lowest_set_bit(unsigned long long x)
