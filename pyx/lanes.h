/* Four doubles as one value, so that kernels written in Cython run four neurons at once.
 *
 * Cython believes `lanes` to be a double and emits plain + - * /, which GCC and Clang apply
 * lane by lane. A comparison gives a mask: all bits set in the lanes where it holds.
 * The AVX2 and the portable definitions differ only in how multiply_add rounds. */
#ifndef IFMEM_LANES_H
#define IFMEM_LANES_H

typedef double lanes __attribute__((vector_size(32), aligned(8)));
typedef long long lane_bits __attribute__((vector_size(32), aligned(8)));

#define splat(x) ((lanes){(x), (x), (x), (x)})
#define load(address) (*(const lanes *)(address))
#define store(address, x) (*(lanes *)(address) = (x))
#define gather(p, n) ((lanes){(p)[0], (p)[n], (p)[2 * (n)], (p)[3 * (n)]})
#define scatter(p, n, x) __extension__({ \
    lanes s_ = (x); \
    (p)[0] = s_[0], (p)[n] = s_[1], (p)[2 * (n)] = s_[2], (p)[3 * (n)] = s_[3]; })
/* Four numbers in (-1, 1), from 16 bits each. */
typedef short lane_shorts __attribute__((vector_size(8)));
typedef int lane_integers __attribute__((vector_size(16)));
#define signed_fractions(bits) ((__builtin_convertvector( \
    __builtin_convertvector((lane_shorts)(bits), lane_integers), lanes) + 0.5) * (1.0 / 32768))
/* 2^k, for x = k + 1.5 * 2^52, whose lowest bits hold the integer k. */
#define power_of_two(x) ((lanes)(((lane_bits)(x) + 1023) << 52))

#ifdef __AVX2__
#include <immintrin.h>
#define truncated(x) ((lanes)_mm256_round_pd(x, _MM_FROUND_TO_ZERO | _MM_FROUND_NO_EXC))
#define multiply_add(a, b, c) ((lanes)_mm256_fmadd_pd(a, b, c))
#define at_least(a, b) ((lanes)_mm256_cmp_pd(a, b, _CMP_GE_OQ))
#define below(a, b) ((lanes)_mm256_cmp_pd(a, b, _CMP_LT_OQ))
#define keep(mask, x) ((lanes)_mm256_and_pd(mask, x))
#define either(a, b) ((lanes)_mm256_or_pd(a, b))
#define choose(mask, a, b) ((lanes)_mm256_blendv_pd(b, a, mask))
#define larger(a, b) ((lanes)_mm256_max_pd(a, b))
#define smaller(a, b) ((lanes)_mm256_min_pd(a, b))
#define set_lanes(mask) _mm256_movemask_pd(mask)
#else
#define truncated(x) __builtin_convertvector(__builtin_convertvector(x, lane_integers), lanes)
#define multiply_add(a, b, c) ((a) * (b) + (c))
#define at_least(a, b) ((lanes)((a) >= (b)))
#define below(a, b) ((lanes)((a) < (b)))
#define keep(mask, x) ((lanes)((lane_bits)(mask) & (lane_bits)(x)))
#define either(a, b) ((lanes)((lane_bits)(a) | (lane_bits)(b)))
#define choose(mask, a, b) either(keep(mask, a), keep(~(lane_bits)(mask), b))
#define larger(a, b) choose(below(b, a), a, b)
#define smaller(a, b) choose(below(a, b), a, b)
#define set_lanes(mask) __extension__({ \
    lane_bits m_ = (lane_bits)(mask); \
    (int)((m_[0] & 1) | (m_[1] & 2) | (m_[2] & 4) | (m_[3] & 8)); })
#endif

#define least(x) __extension__({ \
    lanes x_ = (x); \
    x_ = smaller(x_, ((lanes){x_[2], x_[3], x_[0], x_[1]})); \
    x_[0] < x_[1] ? x_[0] : x_[1]; })

#endif
