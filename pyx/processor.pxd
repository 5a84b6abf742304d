from libc.stdint cimport int64_t

cdef extern from "processor.h" nogil:
    ctypedef void out_of_line  # as a return type: keeps a rare path out of its caller
    bint processor_has_avx2()
    unsigned flush_denormals()
    void restore_denormals(unsigned previous)
    void count_one(int64_t* counter)  # from any thread
    void prefetch(const void* address)
    int lowest_set_bit(unsigned long long x)
