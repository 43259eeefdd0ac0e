/* The product's RLS step in C, with one run in each SIMD lane and an even size M that is fixed at
   compile time. P is its lower triangle, and each rank-one update waits for the next product.
   ROWS rows go at a time; the benchmark takes the best. There is also a loop that fills the FMA units. */

#include <string.h>

#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif
#define EACH(j) for (int j = 0; j < M; j++)

typedef double real __attribute__((vector_size(8 * LANES)));
typedef struct { real re, im; } number;

static inline number plus_product(number z, number x, number y) {
    return (number){z.re + x.re * y.re - x.im * y.im, z.im + x.re * y.im + x.im * y.re};
}

static inline number star(number z) { return (number){z.re, -z.im}; }

static inline number dot(const number *x, const number *y) {
    number sums[4] = {0};
    _Pragma("GCC unroll 16") EACH(j) sums[j % 4] = plus_product(sums[j % 4], star(x[j]), y[j]);
    return (number){(sums[0].re + sums[1].re) + (sums[2].re + sums[3].re),
                    (sums[0].im + sums[1].im) + (sums[2].im + sums[3].im)};
}

static inline int any_below(real x, real limit) {
    __typeof__(x < limit) lanes = ~(x >= limit);
    long found = 0;
    for (int l = 0; l < LANES; l++) found |= lanes[l];
    return found != 0;
}

/* P += weight k k^H, and then out = P r. P lies in the order in which this reads it. */
static inline void sweep(number *restrict P, real weight, const number *restrict k,
                         const number *restrict r, number *restrict out) {
    for (int top = 0; top < M; top += ROWS) {
        number u[ROWS], sums[ROWS] = {0};
        for (int h = 0; h < ROWS; h++) u[h] = (number){weight * k[top + h].re, weight * k[top + h].im};
        for (int c = 0; c < top; c++) {
            number mirrored = out[c];
            for (int h = 0; h < ROWS; h++) {
                number p = *P = plus_product(*P, u[h], star(k[c]));
                sums[h] = plus_product(sums[h], p, r[c]);
                mirrored = plus_product(mirrored, star(p), r[top + h]);
                P++;
            }
            out[c] = mirrored;
        }
        for (int h = 0; h < ROWS; h++) {
            number sum = sums[h];
            for (int c = top; c < top + h; c++, P++) {
                *P = plus_product(*P, u[h], star(k[c]));
                sum = plus_product(sum, *P, r[c]), out[c] = plus_product(out[c], star(*P), r[top + h]);
            }
            real diagonal = P->re = plus_product(*P, u[h], star(k[top + h])).re;
            out[top + h] = (number){sum.re + diagonal * r[top + h].re, sum.im + diagonal * r[top + h].im};
            P++;
        }
    }
}

/* As the product does, this writes each output and the weights after each snapshot, makes v anew
   now and then, and watches the loading and the weights' norm. It returns how many went well. */
int rls(int count, const number *snapshots, const number *a, double loading, double forgetting,
        number *restrict output, number *restrict weights) {
    static number P[M * (M + 1) / 2];
    number gains[2][M] = {0}, v[M];
    const number *w = a;
    real zero = {0}, weight = zero, trace = zero;
    double factor = 1;
    memset(P, 0, sizeof P);
    for (int top = 0, at = 0; top < M; top += ROWS) {
        at += top * ROWS;
        for (int h = 0; h < ROWS; h++) at += h, P[at++].re = zero + 1 / loading;
    }
    EACH(j) v[j] = (number){a[j].re / loading, a[j].im / loading}; /* without the factor, as P is */
    for (int i = 0; i < count; i++) {
        const number *r = snapshots + i * M;
        number *k = gains[i % 2], *next = weights + i * M;
        for (size_t at = 0; at < M * sizeof(number); at += 64)
            __builtin_prefetch((char *)(r + 2 * M) + at), __builtin_prefetch((char *)(next + M) + at);
        output[i] = dot(w, r);
        trace = forgetting * trace + dot(r, r).re, loading *= forgetting;
        sweep(P, weight, gains[1 - i % 2], r, k);
        weight = -factor / (forgetting + factor * dot(r, k).re), factor /= forgetting;
        number step = dot(r, v);
        step.re *= weight, step.im *= weight;
        EACH(j) v[j] = plus_product(v[j], step, k[j]);
        if (i % 64 == 63) sweep(P, weight, k, a, v), weight = zero;
        number av = dot(a, v);
        real inverse = 1 / (av.re * av.re + av.im * av.im);
        number scale = {av.re * inverse, -av.im * inverse};
        EACH(j) next[j] = (number){scale.re * v[j].re - scale.im * v[j].im, scale.re * v[j].im + scale.im * v[j].re};
        w = next;
        if (any_below(zero + loading, 1e-13 * trace) | any_below(zero + 1e12, dot(w, w).re)) return i;
    }
    return count;
}

/* Returns the number of floating-point operations that it did. */
double saturate(long passes, double x, double *sink) {
    real sums[12];
    for (int j = 0; j < 12; j++) sums[j] = (real){0} + j;
    for (long i = 0; i < passes; i++)
        for (int j = 0; j < 12; j++) sums[j] = sums[j] * x + x;
    for (int j = 0; j < 12; j++) *sink += sums[j][0];
    return 2.0 * LANES * 12 * passes;
}
