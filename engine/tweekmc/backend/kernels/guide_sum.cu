// The sum over a magnetised guide's modes: the device form of `physics.full_wave.field.mode_sum`.
// One thread takes one distance at one frequency.

#include "waves.cuh"

// `wavenumber` and `amplitude` are (1 + slopes, terms). `field` holds zeros, and is (set, 1, bins), or with
// slopes (set, 2 + slopes, bins).
extern "C" __global__ void guide_sum(const int* starts, const Complex* lag, const Complex* wavenumber,
                                     const Complex* amplitude, const float* distance, const float* pade,
                                     int sets, int bins, int terms, int order, int slopes, Complex* field) {
    const long long thread = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (thread >= (long long)sets * bins) return;
    const long long set = thread / bins;
    const int bin = (int)(thread % bins);
    const float length = distance[set];
    Complex* out = field + set * (slopes ? 2 + slopes : 1) * bins + bin;

    Complex total, by_distance;
    for (int at = starts[bin]; at < starts[bin + 1]; ++at) {
        const Complex argument = length * wavenumber[at], phase = length * lag[at];
        const Complex carrier = travelling(phase), wave = scaled_hankel(order, argument, pade);
        const Complex unit = carrier * wave, term = unit * amplitude[at];
        total = total + term;
        if (!slopes) continue;

        const Complex spreading = carrier * scaled_hankel_slope(order, argument, wave, pade) * amplitude[at];
        const Complex by_wavenumber = length * (spreading * inverse(argument) - times_j(term));
        by_distance = by_distance + spreading - times_j(phase * term);
        for (int slope = 1; slope <= slopes; ++slope) {
            const int from = slope * terms + at, to = (1 + slope) * bins;
            out[to] = out[to] + by_wavenumber * wavenumber[from] + unit * amplitude[from];
        }
    }
    out[0] = total;
    if (slopes) out[bins] = (1.0f / length) * by_distance;
}
