#include "spline.h"
#include "vec.h"

enum { PARTS = TC_POINTS / LANES };
#define EACH_PART TC_UNROLL for (int part = 0; part < PARTS; part++)

static void de_boor(const double *knots, ptrdiff_t count, const double *x, double *out) {
    vf at[PARTS], table[TC_MANY_KNOTS][PARTS];
    ptrdiff_t first = 0, last;
    EACH_PART at[part] = v_load(x + part * LANES);
    for (ptrdiff_t j = 0; j < count - 1; j++) {
        vf height = v_set(1.0 / (knots[j + 1] - knots[j]));
        EACH_PART table[j][part] =
            v_select((at[part] >= knots[j]) & (at[part] < knots[j + 1]), height, v_set(0.0));
    }
    /* Only the splines whose support meets the panel are not zero. */
    while (first < count - 2 && knots[first + 1] <= x[0]) first++;
    for (last = first; last < count - 2 && knots[last + 1] <= x[TC_POINTS - 1]; last++) continue;
    for (ptrdiff_t order = 2; order < count; order++) {
        double growth = (double)order / (double)(order - 1);
        for (ptrdiff_t j = first >= order ? first - order + 1 : 0; j <= last && j + order < count; j++) {
            double low = knots[j], high = knots[j + order], scale = growth / (high - low);
            EACH_PART table[j][part] = scale * v_fma(at[part] - low, table[j][part],
                                                     (high - at[part]) * table[j + 1][part]);
        }
    }
    EACH_PART v_store(out + part * LANES, table[0][part]);
}

static void fourier(const double *knots, ptrdiff_t count, const double *x, double *out) {
    const double pi = 3.141592653589793, size = (double)count;
    double far = fmax(fabs(x[0]), fabs(x[TC_POINTS - 1]));
    /* The trapezoid rule adds the sum's density at multiples of this period: it must be nil there. */
    double step = 2.0 * pi / (size * far + 9.0 * sqrt(size * (1.0 + far * far)) + 32.0 * knots[count - 1]);
    vf at[PARTS], total[PARTS], real[PARTS], imaginary[PARTS];
    EACH_PART at[part] = v_load(x + part * LANES), total[part] = v_set(0.5);
    for (int turn = 1, unfinished = 1; unfinished; turn++) {
        EACH_PART real[part] = v_set(1.0), imaginary[part] = v_set(0.0);
        for (ptrdiff_t j = 0; j < count; j++) {
            EACH_PART {
                vf angle = turn * step * (knots[j] - at[part]), held = real[part];
                real[part] = v_fma(-angle, imaginary[part], held);
                imaginary[part] = v_fma(angle, held, imaginary[part]);
            }
        }
        unfinished = 0;
        EACH_PART { /* the integrand is the product's inverse */
            vf square = real[part] * real[part] + imaginary[part] * imaginary[part];
            total[part] += real[part] / square;
            unfinished |= v_any(square < 1e30);
        }
    }
    EACH_PART v_store(out + part * LANES, total[part] * ((size - 1.0) * step / pi));
}

static void density(const double *knots, ptrdiff_t count, const double *x, double *out) {
    (count < TC_MANY_KNOTS ? de_boor : fourier)(knots, count, x, out);
}

const tc_spline TC_ON_PATH(spline) = {density};
