/* WIDTH doubles as one value, so that kernels written in Cython run several neurons at once.
 *
 * Cython believes `lanes` to be a double and emits plain + - * /, which GCC and Clang apply
 * lane by lane. A comparison gives a `lane_mask` of the lanes where it holds.
 * The portable results differ from the others only in how multiply_add rounds. */
#ifndef IFMEM_LANES_H
#define IFMEM_LANES_H

#ifdef __AVX512F__
#define WIDTH 8
#define splat(x) ((lanes)_mm512_set1_pd(x))
#else
#define WIDTH 4
#define splat(x) ((lanes){(x), (x), (x), (x)})
#endif

/* A variable or a field of this type never straddles two cache lines, which would make it slow to
 * store. The heap does not promise that, so only `load` and `store` may reach into it. */
typedef double lanes __attribute__((vector_size(8 * WIDTH)));
typedef double lanes_in_array __attribute__((vector_size(8 * WIDTH), aligned(8)));
typedef long long lane_bits __attribute__((vector_size(8 * WIDTH)));
typedef unsigned long long lane_words __attribute__((vector_size(2 * WIDTH)));
typedef int lane_integers __attribute__((vector_size(4 * WIDTH)));
typedef short lane_shorts __attribute__((vector_size(2 * WIDTH)));

#define load(address) ((lanes)*(const lanes_in_array *)(address))
#define store(address, x) (*(lanes_in_array *)(address) = (x))
/* 2^k, for x = k + 1.5 * 2^52, whose lowest bits hold the integer k. */
#define power_of_two(x) ((lanes)(((lane_bits)(x) + 1023) << 52))
/* Numbers in (-1, 1), from 16 bits each; the second word serves the lanes after the fourth. */
#define signed_fractions(first, second) ((__builtin_convertvector( \
    __builtin_convertvector((lane_shorts)words(first, second), lane_integers), lanes) + 0.5) \
    * (1.0 / 32768))

#if defined(__AVX512F__)
#include <immintrin.h>
typedef __mmask8 lane_mask;
#define NO_LANES 0
#define ALL_LANES 255
#define words(first, second) ((lane_words){first, second})
#define truncated(x) ((lanes)_mm512_roundscale_pd(x, _MM_FROUND_TO_ZERO | _MM_FROUND_NO_EXC))
#define multiply_add(a, b, c) ((lanes)_mm512_fmadd_pd(a, b, c))
#define at_least(a, b) _mm512_cmp_pd_mask(a, b, _CMP_GE_OQ)
#define below(a, b) _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ)
#define both(a, b) _kand_mask8(a, b)
#define either(a, b) _kor_mask8(a, b)
#define keep(mask, x) ((lanes)_mm512_maskz_mov_pd(mask, x))
#define choose(mask, a, b) ((lanes)_mm512_mask_blend_pd(mask, b, a))
#define larger(a, b) ((lanes)_mm512_max_pd(a, b))
#define smaller(a, b) ((lanes)_mm512_min_pd(a, b))
#define least(x) _mm512_reduce_min_pd(x)
#define nearest_whole(x) \
    ((lanes)_mm512_roundscale_pd(x, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC))
#define doubled(x, times) ((lanes)_mm512_scalef_pd(x, times))
#define set_lanes(mask) ((int)(mask))
#define within(among, low, x, high) _mm512_mask_cmp_pd_mask( \
    _mm512_mask_cmp_pd_mask(among, x, low, _CMP_GE_OQ), x, high, _CMP_LT_OQ)

#else
typedef lanes lane_mask;
#define NO_LANES splat(0.0)
#define ALL_LANES ((lanes)~(lane_bits){0})
#define words(first, second) ((lane_words){first})
#define both(a, b) keep(a, b)
#define nearest_whole(x) ((x) + 6755399441055744.0 - 6755399441055744.0)
#define doubled(x, times) ((x) * power_of_two((times) + 6755399441055744.0))
#define within(among, low, x, high) \
    ((lanes)((lane_bits)(among) & (lane_bits)at_least(x, low) & (lane_bits)below(x, high)))
#define least(x) __extension__({ \
    lanes x_ = (x); \
    x_ = smaller(x_, ((lanes){x_[2], x_[3], x_[0], x_[1]})); \
    x_[0] < x_[1] ? x_[0] : x_[1]; })

#if defined(__AVX2__)
#include <immintrin.h>
#define truncated(x) ((lanes)_mm256_round_pd(x, _MM_FROUND_TO_ZERO | _MM_FROUND_NO_EXC))
#define multiply_add(a, b, c) ((lanes)_mm256_fmadd_pd(a, b, c))
#define at_least(a, b) ((lanes)_mm256_cmp_pd(a, b, _CMP_GE_OQ))
#define below(a, b) ((lanes)_mm256_cmp_pd(a, b, _CMP_LT_OQ))
#define either(a, b) ((lanes)_mm256_or_pd(a, b))
#define keep(mask, x) ((lanes)_mm256_and_pd(mask, x))
#define choose(mask, a, b) ((lanes)_mm256_blendv_pd(b, a, mask))
#define larger(a, b) ((lanes)_mm256_max_pd(a, b))
#define smaller(a, b) ((lanes)_mm256_min_pd(a, b))
#define set_lanes(mask) _mm256_movemask_pd(mask)

#else
#define truncated(x) __builtin_convertvector(__builtin_convertvector(x, lane_integers), lanes)
#define multiply_add(a, b, c) ((a) * (b) + (c))
#define at_least(a, b) ((lanes)((a) >= (b)))
#define below(a, b) ((lanes)((a) < (b)))
#define either(a, b) ((lanes)((lane_bits)(a) | (lane_bits)(b)))
#define keep(mask, x) ((lanes)((lane_bits)(mask) & (lane_bits)(x)))
#define choose(mask, a, b) either(keep(mask, a), keep(~(lane_bits)(mask), b))
#define larger(a, b) choose(below(b, a), a, b)
#define smaller(a, b) choose(below(a, b), a, b)
#define set_lanes(mask) __extension__({ \
    lane_bits m_ = (lane_bits)(mask); \
    (int)((m_[0] & 1) | (m_[1] & 2) | (m_[2] & 4) | (m_[3] & 8)); })
#endif
#endif

/* A column of a matrix goes fastest in twos, which load and store without a shuffle. */
typedef double duo __attribute__((vector_size(16)));
#define gather(p, n) ((duo){(p)[0], (p)[n]})
#ifdef __SSE2__
#include <emmintrin.h>
#define scatter(p, n, x) __extension__({ \
    duo s_ = (x); \
    _mm_storel_pd(p, s_), _mm_storeh_pd((p) + (n), s_); })
#define capped(x, limit) _mm_min_pd(x, _mm_set1_pd(limit))
#else
#define scatter(p, n, x) __extension__({ duo s_ = (x); (p)[0] = s_[0], (p)[n] = s_[1]; })
#define capped(x, limit) __extension__({ \
    duo c_ = (x); \
    (duo){c_[0] < (limit) ? c_[0] : (limit), c_[1] < (limit) ? c_[1] : (limit)}; })
#endif

#endif
