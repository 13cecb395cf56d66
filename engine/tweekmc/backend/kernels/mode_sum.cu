// The mode sum and its derivatives: the device form of `physics.paper.modes._add_modes`.
// One thread takes one parameter set at one complex frequency.

#include "waves.cuh"

#define LIGHT_SPEED 299792458.0f
#define WAIT_RATE 2.5e5f
#define NEGLIGIBLE_DECAY 14.0f

// `field` is (set, 1, frequency), or with `slopes` (set, 4, frequency).
extern "C" __global__ void mode_sum(const Complex* frequency, const float* distance, const float* h_prime,
                                    const float* scale_height, const float* pade, int sets, int bins,
                                    int order, int first, int modes, int slopes, Complex* field) {
    const long long thread = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (thread >= (long long)sets * bins) return;
    const long long set = thread / bins;
    const int bin = (int)(thread % bins);
    const float zeta = scale_height[set];
    const Complex wavenumber = (2.0f * PI / LIGHT_SPEED) * frequency[bin];
    const Complex length = distance[set] * wavenumber;

    // (h - h') / zeta for the two heights of eq. 4.
    const Complex lower = logarithm((2.0f * PI / WAIT_RATE) * frequency[bin]);
    const Complex upper = lower - 2.0f * logarithm((2.0f * zeta) * wavenumber);

    Complex total, by_distance, by_h_prime, by_zeta;
    for (int mode = first; mode <= modes; ++mode) {
        const Complex height = zeta * (mode ? upper : lower) + h_prime[set];
        const Complex inverse_height = inverse(height);
        Complex excitation = 1.0f, shortfall, tilt, scaling = -1.0f;  // shortfall = s - 1
        if (mode) {
            const Complex cosine = (mode * PI) * (inverse_height * inverse(wavenumber));
            const Complex cosine_squared = cosine * cosine, sine_squared = 1.0f - cosine_squared;
            const Complex inverse_sine = inverse_root(times_j(sine_squared)) * Complex(0.70710678f, 0.70710678f);
            const Complex lossless = sine_squared * inverse_sine;
            const bool steep = wavenumber.re * height.re <= 1.41421356f * PI * mode;
            tilt = cosine_squared * inverse_sine;
            excitation = 2.0f * (steep ? lossless : tilt);  // eq. 6
            shortfall = lossless - 1.0f;
            scaling = steep ? tilt * inverse_sine - 1.0f : -3.0f - tilt * inverse_sine;
        }
        const Complex loss = (-0.25f * PI * zeta) * times_j(inverse_height * excitation);
        const Complex sine = shortfall + loss + 1.0f;  // eq. 5
        const Complex lag = length * (shortfall + loss), argument = length * sine;
        if (lag.im < -NEGLIGIBLE_DECAY) continue;

        Complex carrier = travelling(lag) * inverse_height * excitation;
        if (order == 0) carrier = carrier * sine;
        const Complex wave = scaled_hankel(order, argument, pade);
        const Complex reduced = carrier * wave, term = reduced * sine;
        total = total + term;
        if (!slopes) continue;

        const Complex spreading = carrier * scaled_hankel_slope(order, argument, wave, pade);
        const Complex by_sine = reduced * ((2.0f - order) - times_j(argument)) + spreading;
        const Complex by_loss = by_sine * loss;
        const Complex by_height = ((term + by_loss) * scaling + by_sine * tilt) * inverse_height;
        by_distance = by_distance + spreading * sine - times_j(lag * term);
        by_h_prime = by_h_prime + by_height;
        by_zeta = by_zeta + by_height * (mode ? upper - 2.0f : lower) + (1.0f / zeta) * by_loss;
    }

    Complex* out = field + set * (slopes ? 4 : 1) * bins + bin;
    out[0] = total;
    if (slopes) {
        out[bins] = (1.0f / distance[set]) * by_distance;
        out[2 * bins] = by_h_prime;
        out[3 * bins] = by_zeta;
    }
}
