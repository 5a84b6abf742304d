/* What the core needs to know of the processor it runs on. */
#ifndef IFMEM_PROCESSOR_H
#define IFMEM_PROCESSOR_H

#if defined(__x86_64__)
#include <xmmintrin.h>
static inline int processor_vector_bits(void) {
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 512 : 256;
}
/* A decaying current ends up denormal, where x86 arithmetic is many times slower. */
static inline unsigned flush_denormals(void) {
    unsigned previous = _mm_getcsr();
    _mm_setcsr(previous | 0x8040);
    return previous;
}
static inline void restore_denormals(unsigned previous) { _mm_setcsr(previous); }
#else
static inline int processor_vector_bits(void) { return 0; }
static inline unsigned flush_denormals(void) { return 0; }
static inline void restore_denormals(unsigned previous) { (void)previous; }
#endif

#define out_of_line __attribute__((noinline)) void
#define count_set_bits(counter, bits) \
    __atomic_fetch_add(counter, __builtin_popcount(bits), __ATOMIC_RELAXED)
#define prefetch(address) __builtin_prefetch(address)
#define lowest_set_bit(x) __builtin_ctzll(x)

#endif
