"""The distributions that the standards are written in: Pearson type III and the noncentral t.

Pearson type III is a gamma distribution with mean 0 and variance 1, and is named by its skew. The
formulas pass smoothly through skew 0, where it is the normal and the gamma's shape is infinite.
"""

from libc.math cimport (
    INFINITY, M_PI, M_SQRT1_2, NAN, asinh, erfc, exp, expm1, fabs, isfinite, log, log1p, sinh, sqrt,
    tgamma,
)

cdef double INVERSE_ROOT_TWO_PI = 0.3989422804014327
# Below this skew, two terms of Temme's expansion of the gamma's tails are good to 1e-10.
cdef double SMALL_SKEW = 0.06
cdef double NEGLIGIBLE = 1e-16  # a term that is this share of its sum no longer changes it


cdef inline double normal_above(double z) noexcept nogil:
    return 0.5 * erfc(z * M_SQRT1_2)


cdef inline double normal_density(double z) noexcept nogil:
    return INVERSE_ROOT_TWO_PI * exp(-0.5 * z * z)


cdef double stirling_error(double a) noexcept nogil:
    """log(gamma(a)) less Stirling's approximation to it."""
    if a < 15.0:
        return log(tgamma(a) * sqrt(a / (2.0 * M_PI))) + a - a * log(a)
    cdef double s = 1.0 / (a * a)
    return (1.0 / 12.0 - s * (1.0 / 360.0 - s * (1.0 / 1260.0 - s / 1680.0))) / a


cdef struct Tails:
    double below
    double above
    double moment  # the integral of z times the density, from this point up


cdef double gamma_series(double a, double x) noexcept nogil:
    cdef double term = 1.0, total = 1.0
    while term > NEGLIGIBLE * total:
        a += 1.0
        term *= x / a
        total += term
    return total


cdef double gamma_fraction(double a, double x) noexcept nogil:
    """Legendre's continued fraction for the upper tail, by Lentz's method. Needs x >= a + 1."""
    cdef double b = x + 1.0 - a, c = INFINITY, d = 1.0 / b, value = d, i = 0.0, numerator
    while True:
        i += 1.0
        numerator, b = i * (a - i), b + 2.0
        c, d = b + numerator / c, 1.0 / (b + numerator * d)
        value *= c * d
        if not fabs(c * d - 1.0) > 1e-15:
            return value


cdef Tails pearson_tails(double z, double skew) noexcept nogil:
    cdef Tails mirrored
    if skew < 0.0:
        mirrored = pearson_tails(-z, -skew)
        return Tails(mirrored.above, mirrored.below, mirrored.moment)
    cdef double u = 0.5 * skew * z, a = 4.0 / (skew * skew), squeeze, eta, first, second, tail
    if u <= -1.0 or z < -1e100:
        return Tails(0.0, 1.0, 0.0)
    if z > 1e100:
        return Tails(1.0, 0.0, 0.0)
    if fabs(u) < 2e-3:
        squeeze = 1.0 - u * (2.0 / 3.0 - u * (0.5 - u * (0.4 - u / 3.0)))
    else:
        squeeze = 2.0 * (u - log1p(u)) / (u * u)
    cdef double deviate = z * sqrt(squeeze), density = normal_density(deviate)
    cdef double moment = density * exp(-stirling_error(a))
    if skew < SMALL_SKEW:
        eta = 0.5 * skew * deviate
        if fabs(eta) < 0.02:
            first = -1.0 / 3.0 + eta * (1.0 / 12.0 - eta * (2.0 / 135.0 - eta / 864.0))
            second = -1.0 / 540.0 - eta * (1.0 / 288.0 - eta / 378.0)
        else:
            first = 1.0 / u - 1.0 / eta
            second = 1.0 / (eta * eta * eta) - (1.0 / 12.0 + (1.0 + 1.0 / u) / u) / u
        tail = density * 0.5 * skew * (first + second / a)
        return Tails(normal_above(-deviate) - tail, normal_above(deviate) + tail, moment)
    if a * u < 1.0:
        tail = moment * 0.5 * skew * gamma_series(a, a * (1.0 + u))
        return Tails(tail, 1.0 - tail, moment)
    tail = moment * 2.0 / skew * gamma_fraction(a, a * (1.0 + u))
    return Tails(1.0 - tail, tail, moment)


cdef double rough_normal_quantile(double p) noexcept nogil:
    """The value that is passed with probability p <= 0.5, within 0.003 (Hastings 1955)."""
    cdef double t = sqrt(-2.0 * log(p))
    return t - (2.30753 + 0.27061 * t) / (1.0 + t * (0.99229 + 0.04481 * t))


cdef double pearson_quantile(double p, double skew) noexcept nogil:
    """The value that is passed with probability p. Newton's method, kept inside a bracket."""
    if p > 0.5:
        return -pearson_quantile(1.0 - p, -skew)
    # No median lies more than a standard deviation from the mean, and Cantelli's inequality
    # limits the other side.
    cdef double low = -1.0, high = -2.0 / skew if skew < 0.0 else 1.0 / sqrt(p), step
    cdef double w = rough_normal_quantile(p) - skew / 6.0, c = skew * w / 6.0
    cdef double z = w * (1.0 + c + c * c / 3.0)  # Wilson and Hilferty's approximation
    cdef Tails tails
    for _ in range(200):
        if not low < z < high:
            z = 0.5 * (low + min(high, low + 2.0 * (1.0 + fabs(low))))
        tails = pearson_tails(z, skew)
        if tails.above > p:
            low = z
        else:
            high = z
        step = log(tails.above / p) * tails.above * (1.0 + 0.5 * skew * z) / tails.moment
        if fabs(step) < 1e-8 * min(1.0, 1.0 + 0.5 * skew * z):
            return z + step
        if high - low < 1e-14:
            break
        z += step
    return z


cdef void partial_moments(
    double low, double high, double skew, int order, double* out
) noexcept nogil:
    """The integrals from low to high of z^0 to z^order times the density, found by parts."""
    cdef Tails first = pearson_tails(low, skew), last = pearson_tails(high, skew)
    cdef double at_low = first.moment, at_high = last.moment
    cdef int k
    out[0] = first.above - last.above if low > 0.0 else last.below - first.below
    out[1] = at_low - at_high
    for k in range(1, order):
        at_low = at_low * low if at_low != 0.0 else 0.0
        at_high = at_high * high if at_high != 0.0 else 0.0
        out[k + 1] = at_low - at_high + k * (out[k - 1] + 0.5 * skew * out[k])


cdef double t_above(double t, double freedom, double shift) noexcept nogil:
    """P(T > t) for the noncentral t, by the trapezoid rule in the log of its denominator."""
    cdef double step = 0.6 / sqrt(2.0 * freedom + (fabs(shift) + 3.0) ** 2)
    cdef double total = normal_above(t - shift), mass = 1.0, v, weight, rise
    for _ in range(2):
        v, weight, step = 0.0, 1.0, -step
        while weight > NEGLIGIBLE * total:
            v += step
            rise = expm1(v)
            weight = exp(freedom * (v - rise - 0.5 * rise * rise))
            mass += weight
            total += weight * normal_above(t * (1.0 + rise if v > -1.0 else exp(v)) - shift)
    return total / mass


ctypedef double (*Falling)(double x, const void* given) noexcept nogil


cdef double root_of(Falling f, const void* given, double start, double step) noexcept nogil:
    """Where a falling function is 0: steps that double, then the Anderson-Björck secant method."""
    cdef double a = start, at_a = f(a, given), b, at_b, x, at_x, shrink, tolerance = 1e-11 * step
    step = step if at_a > 0.0 else -step
    while True:
        b = a + step
        at_b = f(b, given)
        if (at_b > 0.0) != (at_a > 0.0):
            break
        if not isfinite(b):
            return b
        a, at_a, step = b, at_b, 2.0 * step
    for _ in range(200):
        x = b - at_b * (b - a) / (at_b - at_a)
        if not (isfinite(at_a) and isfinite(at_b)):
            x = 0.5 * (a + b)
        if fabs(x - b) <= tolerance:
            break
        at_x = f(x, given)
        if (at_x > 0.0) != (at_b > 0.0):
            a, at_a = b, at_b
        else:
            shrink = 1.0 - at_x / at_b
            at_a *= shrink if shrink > 0.1 else 0.5
        b, at_b = x, at_x
    return x


cdef struct TQuantile:
    double p
    double freedom
    double shift


cdef double t_excess(double x, const void* given) noexcept nogil:
    cdef const TQuantile* wanted = <const TQuantile*>given
    return log(t_above(sinh(x), wanted.freedom, wanted.shift) / wanted.p)


cdef double t_quantile(double p, double freedom, double shift) noexcept nogil:
    """The value that the noncentral t passes with probability p."""
    if p > 0.5:
        return -t_quantile(1.0 - p, freedom, -shift)
    cdef TQuantile wanted = TQuantile(p, freedom, shift)
    cdef double spread = sqrt(1.0 + shift * shift / (2.0 * freedom))
    cdef double guess = shift + spread * rough_normal_quantile(p)
    return sinh(root_of(t_excess, &wanted, asinh(guess), 0.3 * spread / (1.0 + fabs(guess))))


def pearson_factor(double p, double skew):
    """The frequency factor: how many standard deviations above the mean the quantile lies."""
    return pearson_quantile(p, skew)


def noncentral_t_quantile(double p, double freedom, double shift):
    return t_quantile(p, freedom, shift)
