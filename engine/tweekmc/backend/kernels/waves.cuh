// Complex functions, and the Hankel functions of `physics.hankel`, for the kernels that sum modes.

#include "numbers.cuh"

#define PI 3.14159265358979324f
#define EULER_GAMMA 0.57721566490153286f
#define SERIES_LIMIT 2.0f
#define SERIES_TERMS 9
#define PADE_DEGREE 5

__device__ inline Complex logarithm(Complex a) { return Complex(logf(modulus(a)), atan2f(a.im, a.re)); }

__device__ inline Complex inverse(Complex a) {
    return (1.0f / (a.re * a.re + a.im * a.im)) * Complex(a.re, -a.im);
}

__device__ inline Complex inverse_root(Complex a) {
    const float size = modulus(a);
    const Complex bisector(size + a.re, -a.im);
    return (1.0f / (modulus(bisector) * sqrtf(size))) * bisector;
}

// exp(-j phase)
__device__ inline Complex travelling(Complex phase) {
    float sine, cosine;
    sincosf(phase.re, &sine, &cosine);
    return expf(phase.im) * Complex(cosine, -sine);
}

// H(z) exp(jz). `pade` is (order, numerator or denominator, power of 1/jz).
__device__ Complex scaled_hankel(int order, Complex z, const float* pade) {
    if (modulus(z) < SERIES_LIMIT) {
        const Complex half = 0.5f * z, step = -1.0f * (half * half);
        Complex term = 1.0f, bessel, regular;
        float digammas = order - 2.0f * EULER_GAMMA;
        for (int k = 1; k <= SERIES_TERMS; ++k) {
            bessel = bessel + term;
            regular = regular + digammas * term;
            term = (1.0f / (k * (k + order))) * (term * step);
            digammas += 1.0f / k + 1.0f / (k + order);
        }
        Complex value = bessel - (1.0f / PI) * times_j(2.0f * (logarithm(half) * bessel) - regular);
        if (order) value = value * half + (1.0f / PI) * times_j(inverse(half));
        return value * travelling(-1.0f * z);
    }
    const float* numerator = pade + 2 * order * (PADE_DEGREE + 1);
    const float* denominator = numerator + PADE_DEGREE + 1;
    const Complex root = inverse_root(z), x = -1.0f * times_j(root * root);
    Complex above, below;
    for (int k = PADE_DEGREE; k >= 0; --k) {
        above = above * x + numerator[k];
        below = below * x + denominator[k];
    }
    return sqrtf(1.0f / PI) * (Complex(order ? -1.0f : 1.0f, 1.0f) * root * above * inverse(below));
}

// z d/dz of `scaled_hankel`, whose value is `wave`.
__device__ Complex scaled_hankel_slope(int order, Complex z, Complex wave, const float* pade) {
    if (modulus(z) > 30.0f) {  // The recurrence cancels here, and two terms of the series suffice.
        return wave * ((order ? 0.375f : -0.125f) * times_j(inverse(z)) - 0.5f);
    }
    const Complex other = scaled_hankel(1 - order, z, pade);
    return order ? z * (times_j(wave) + other) - wave : z * (times_j(wave) - other);
}
