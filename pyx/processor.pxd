cdef extern from "processor.h" nogil:
    bint processor_has_avx2()
    unsigned flush_denormals()
    void restore_denormals(unsigned previous)
    int lowest_set_bit(unsigned long long x)
