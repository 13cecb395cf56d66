"""The full-wave equations as they are written, with SciPy's adaptive integrator. It shares no code with the package."""

import numpy as np
from scipy import constants, integrate, special

C, RADIUS = constants.c, 6371e3


def determinant_and_numerators(f, sine, h_prime=85, beta=0.6, field=50, dip=60, azimuth=270, ground=4, spherical=True):
    """D, N_y and N_x for one frequency and an array of S. Lengths are in km, the field in µT, angles in degrees."""
    omega, (dip, azimuth) = 2 * np.pi * f, np.radians([dip, azimuth])
    x, y, z = np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth), -np.sin(dip)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) * constants.e * field * 1e-6 / (constants.m_e * omega)

    def rates(height, e):
        density = 1 / (1 / (1.43e13 * np.exp(-0.15 * h_prime + (beta - 0.15) * (height - h_prime))) + 1 / 3e9)
        plasma = density * constants.e**2 / (constants.epsilon_0 * constants.m_e * omega**2)
        collisions = 1 - 1.816e11j * np.exp(-0.15 * height) / omega
        epsilon = np.eye(3) - plasma * np.linalg.inv(collisions * np.eye(3) + 1j * cross)
        s, (ex, ey, hx, hy) = sine / (1 + spherical * 1e3 * height / RADIUS), e
        ez = -(s * hy + epsilon[2, 0] * ex + epsilon[2, 1] * ey) / epsilon[2, 2]
        dx, dy, _ = np.tensordot(epsilon, [ex, ey, ez], 1)
        return np.array([hy + s * ez, -hx, s * s * ey - dy, dx])

    q, vectors = np.linalg.eig(rates(120, np.eye(4)[..., None] * np.ones(len(sine))).transpose(2, 0, 1))
    ex, ey, hx, hy = vectors.swapaxes(0, 1)
    upward = np.where(abs(q.imag) < 0.3 * abs(q.real), (ex * hy.conj() - ey * hx.conj()).real > 0, q.imag < 0)
    e = np.array([matrix[:, chosen] for matrix, chosen in zip(vectors, upward, strict=True)]).transpose(1, 2, 0)
    edges = [*np.arange(120, h_prime - 1, -0.5), 0]
    for span in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        e = np.einsum("ais,sij->ajs", e, np.linalg.inv(np.array([e[0] + e[3], e[1] - e[2]]).transpose(2, 0, 1)))
        solved = integrate.solve_ivp(
            lambda height, flat: -1e3j * omega / C * rates(height, flat.reshape(4, 2, -1)).ravel(),
            span,
            e.ravel(),
            "DOP853",
            rtol=1e-9,
            atol=1e-12,
        )
        e = solved.y[:, -1].reshape(4, 2, -1)
    ex, ey, hx, hy = e
    n2 = (81 if ground > 1 else 15) + ground / (1j * omega * constants.epsilon_0)
    q = np.sqrt(n2 - sine**2)
    c = ey - hx / q
    return [one[0] * c[1] - one[1] * c[0] for one in (ex + q / n2 * hy, hy, hx)]


def fields(f, rough_sines, distance, **guide):
    """The zeros nearest `rough_sines`, and H across, H along and E_z for 1 A m, advanced by the travel time."""
    sine, step = rough_sines, 1e-7
    for _ in range(2):
        d, across, along = (
            one.reshape(2, -1) for one in determinant_and_numerators(f, np.r_[sine, sine + step], **guide)
        )
        slope = (d[1] - d[0]) / step
        sine = sine - d[0] / slope
    k, angle = 2 * np.pi * f / C, distance / RADIUS
    common = -(k**2) / 2 * sine**2 / slope * np.exp(1j * k * distance)
    common *= np.sqrt(angle / np.sin(angle)) if guide.get("spherical", True) else 1
    h0, h1 = (special.hankel2(order, k * sine * distance) for order in (0, 1))
    electric = -1j * constants.mu_0 * C * sine * across[0] * h0
    return sine, np.array([across[0] * h1, along[0] * h1, electric]) @ common
