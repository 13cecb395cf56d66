"""The paper's equations in plain double-precision SciPy. It shares no code with the package."""

import numpy as np
from scipy import signal, special

C = 299_792_458.0
MU0 = 4e-7 * np.pi


def field(f, distance_km=1200, h_prime_km=88, beta_per_km=0.6, component="magnetic", modes=9):
    """Equations 1, 2 and 4 to 6 for a unit moment, advanced by the travel time."""
    rho, zeta = distance_km * 1e3, 1e3 / beta_per_km
    omega = 2 * np.pi * f
    k = omega / C
    h0 = h_prime_km * 1e3 - zeta * np.log(2.5e5 / omega)
    h1 = h0 + 2 * zeta * np.log(C / (4 * np.pi * f * zeta))
    total = 0
    for n in range(modes + 1):
        h = h1 if n else h0
        c2 = (n * np.pi / (k * h)) ** 2
        s = np.where(c2 < 1, np.sqrt(abs(1 - c2)), -1j * np.sqrt(abs(c2 - 1)))
        delta = np.where(c2 < 0.5, 2 * c2 / s, 2 * s) if n else 1
        sine = s - 1j * np.pi * delta * zeta / (4 * h)
        if component == "magnetic":
            total = total + 1j * omega * delta * sine * special.hankel2(1, k * sine * rho) / (2 * h * C)
        else:
            total = total + MU0 * omega * delta * sine**2 * special.hankel2(0, k * sine * rho) / (2 * h)
    return total * np.exp(1j * k * rho)


def instrument(f, rise_us=3, decay_us=40, highpass_hz=300, lowpass_hz=13000, filter_order=6):
    """Equation 8 for 20 kA and 4 km, through the receiver."""
    omega, rise, decay = 2 * np.pi * f, rise_us * 1e-6, decay_us * 1e-6
    gain = 20e3 * 4e3 * (decay - rise) / (1 - omega**2 * rise * decay + 1j * omega * (rise + decay))
    for kind, corner in (("highpass", highpass_hz), ("lowpass", lowpass_hz)):
        zpk = signal.butter(filter_order, 2 * np.pi * corner, kind, analog=True, output="zpk")
        gain = gain * signal.freqs_zpk(*zpk, omega)[1]
    return gain


def record(sample_rate_hz=100e3, record_ms=40.96, onset_ms=2, points=2**18, hardware=None, **guide):
    """The waveform, by a transform so long that little of the tail wraps round."""
    f = np.fft.rfftfreq(points, 1 / sample_rate_hz)[1:]
    spectrum = field(f, **guide) * instrument(f, **(hardware or {})) * np.exp(-2e-3j * np.pi * f * onset_ms)
    whole = np.fft.irfft(np.r_[0, spectrum], points) * sample_rate_hz
    return whole[: round(record_ms * 1e-3 * sample_rate_hz)]
