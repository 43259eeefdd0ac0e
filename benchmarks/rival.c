/* The product's RLS step in C, for a size M that is fixed at compile time, and a loop that keeps
   the core's FMA units full. Complex data are split into real and imaginary parts. */

#include <string.h>

#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif
#define V (M / LANES)
#define TILE (V < 2 ? V : 2)
#define EACH(j) for (int j = 0; j < V; j++)

typedef double lanes __attribute__((vector_size(8 * LANES)));
typedef union {
    struct { lanes re[V], im[V]; };
    struct { double x[M], y[M]; };
} vector;
typedef struct { double re, im; } number;

static inline double total(lanes v) {
    double sum = 0;
    for (int i = 0; i < LANES; i++) sum += v[i];
    return sum;
}

static inline number dot(const vector *a, const vector *b) {
    lanes re = {0}, im = {0};
    EACH(j) {
        re += a->re[j] * b->re[j] + a->im[j] * b->im[j];
        im += a->re[j] * b->im[j] - a->im[j] * b->re[j];
    }
    return (number){total(re), total(im)};
}

/* A few registers' worth of rows at a time, with enough separate sums to hide the FMA latency. */
static inline void product(const vector *restrict P, double factor, const vector *r, vector *restrict out) {
    for (int j = 0; j < V; j += TILE) {
        lanes rr[TILE] = {0}, ii[TILE] = {0}, ri[TILE] = {0}, ir[TILE] = {0};
        for (int k = 0; k < M; k++)
            for (int t = 0; t < TILE; t++) {
                rr[t] += P[k].re[j + t] * r->x[k], ii[t] += P[k].im[j + t] * r->y[k];
                ri[t] += P[k].re[j + t] * r->y[k], ir[t] += P[k].im[j + t] * r->x[k];
            }
        for (int t = 0; t < TILE; t++)
            out->re[j + t] = factor * (rr[t] - ii[t]), out->im[j + t] = factor * (ri[t] + ir[t]);
    }
}

/* As the product does, this writes each output and the weights after each snapshot, and watches
   the loading and the weights' norm. It returns how many snapshots went well. */
int rls(int count, const vector *snapshots, const vector *a, double loading, double forgetting,
         number *restrict output, vector *restrict weights) {
    static vector P[M];
    vector k, u, v = *a, w = *a;
    double factor = 1, trace = 0;
    memset(P, 0, sizeof P);
    for (int j = 0; j < M; j++) P[j].x[j] = 1 / loading, v.x[j] /= loading, v.y[j] /= loading;
    for (int i = 0; i < count; i++) {
        const vector *r = snapshots + i;
        output[i] = dot(&w, r);
        trace = forgetting * trace + dot(r, r).re, loading *= forgetting;
        if (loading < 1e-13 * trace) return i;
        product(P, factor, r, &k);
        double gain = 1 / (forgetting + dot(r, &k).re), scale = -gain / factor;
        EACH(j) u.re[j] = scale * k.re[j], u.im[j] = scale * k.im[j];
        for (int c = 0; c < M; c++) EACH(j) {
            P[c].re[j] = P[c].re[j] + u.re[j] * k.x[c] + u.im[j] * k.y[c];
            P[c].im[j] = P[c].im[j] + u.im[j] * k.x[c] - u.re[j] * k.y[c];
        }
        factor /= forgetting;
        number rv = dot(r, &v);
        double re = gain * rv.re, im = gain * rv.im;
        EACH(j) {
            v.re[j] = (v.re[j] - re * k.re[j] + im * k.im[j]) * (1 / forgetting);
            v.im[j] = (v.im[j] - re * k.im[j] - im * k.re[j]) * (1 / forgetting);
        }
        if (i % 64 == 63) product(P, factor, a, &v);
        number av = dot(a, &v);
        double size = av.re * av.re + av.im * av.im;
        re = av.re / size, im = -av.im / size;
        EACH(j) w.re[j] = re * v.re[j] - im * v.im[j], w.im[j] = re * v.im[j] + im * v.re[j];
        if (!(dot(&w, &w).re <= 1e12)) return i;
        weights[i] = w;
    }
    return count;
}

/* Returns the number of floating-point operations that it did. */
double saturate(long passes, double x, double *sink) {
    lanes sums[12];
    for (int j = 0; j < 12; j++) sums[j] = (lanes){0} + j;
    for (long i = 0; i < passes; i++)
        for (int j = 0; j < 12; j++) sums[j] = sums[j] * x + x;
    for (int j = 0; j < 12; j++) *sink += total(sums[j]);
    return 2.0 * LANES * 12 * passes;
}
