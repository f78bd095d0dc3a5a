"""Plane P, SV and SH waves sent up through flat layers to a free surface, with every conversion and echo.

The layers are added one by one from the top (Kennett's recursion), so only decaying exponentials appear and
waves past the critical angle stay exact. Inside, x is the direction of travel and z is down.
"""

import numpy as np

from monitor.earth.models import VelocityModel

_QUALITY = 300.0  # of the crust, so that waves trapped in a layer die away


def surface_motion(
    model: VelocityModel,
    depth_km: float,
    vector_s_km: np.ndarray,
    amplitudes: tuple[float, float, float],
    frequencies_hz: np.ndarray,
) -> np.ndarray:
    """The ground's motion for P, or else SV and SH, that rise from a depth with these amplitudes.

    Indexed [wave in the top layer (P, S), component (up, north, east), frequency]. The direct wave comes at time
    zero. `vector_s_km` is the slowness, east and north, towards the source.
    """
    tops_km = np.array([0.0, *(top for top in model.tops_km[1:] if top < depth_km)])
    vp, vs = (np.array(speeds[: len(tops_km)]) for speeds in (model.vp_km_s, model.vs_km_s))
    slowness = float(np.hypot(*vector_s_km))
    north, east = -vector_s_km[::-1] / slowness if slowness else (1.0, 0.0)
    # The root that makes a wave past the critical angle decay.
    vertical = np.sqrt(np.column_stack([vp, vs]) ** -2 - slowness**2 + 0j).conj()
    density = 1.74 * vp**0.25  # Gardner and others (1974)
    rigidity, lame = density * vs**2, density * (vp**2 - 2 * vs**2)

    def p_sv(n: int) -> np.ndarray:
        """Displacement and traction (rows) of P and SV going up, then down (columns)."""
        eta = np.concatenate([-vertical[n], vertical[n]])
        is_p = np.array([True, False, True, False])
        ux, uz = np.where(is_p, vp[n] * slowness, vs[n] * eta), np.where(is_p, vp[n] * eta, -vs[n] * slowness)
        shear = rigidity[n] * (eta * ux + slowness * uz)
        return np.array([ux, uz, shear, lame[n] * (slowness * ux + eta * uz) + 2 * rigidity[n] * eta * uz])

    def sh(n: int) -> np.ndarray:
        return np.array([[1, 1], [-rigidity[n] * vertical[n, 1], rigidity[n] * vertical[n, 1]]])

    omega = 2 * np.pi * frequencies_hz.astype(float)
    crossings_s = vertical[:-1] * np.diff(tops_km)[:, None]
    shifts = np.exp(
        -(1j * crossings_s[:, None] + crossings_s.real[:, None] / (2 * _QUALITY)) * omega[:, None]
    )
    layers = range(len(tops_km))
    along, down = _rise([p_sv(n) for n in layers], shifts, np.array(amplitudes[:2]), len(omega))
    ((across,),) = _rise([sh(n) for n in layers], shifts[..., 1:], np.array(amplitudes[2:]), len(omega))
    motion = np.stack([-down, along * north, along * east], axis=1)
    motion[1, 1:] += np.outer([-east, north], across)
    # The direct wave's own delay and loss are left to the caller.
    return motion / shifts[:, :, 0 if amplitudes[0] else 1].prod(axis=0)


def _rise(
    layers: list[np.ndarray], shifts: np.ndarray, incident: np.ndarray, n_frequencies: int
) -> np.ndarray:
    """The surface's displacement, [direction, rising wave in the top layer, frequency]."""
    n = len(incident)
    top = layers[0]
    free = -np.linalg.solve(top[n:, n:], top[n:, :n])  # the surface bears no traction
    # What comes back down, and what reaches the surface, for each wave that rises at the top of a layer.
    reflected = np.broadcast_to(free, (n_frequencies, n, n))
    passed = np.broadcast_to(np.eye(n), (n_frequencies, n, n))
    for upper, lower, shift in zip(layers, layers[1:], shifts, strict=False):
        change = np.linalg.solve(lower, upper)
        below = change[:, :n] + change[:, n:] @ (shift[:, :, None] * reflected * shift[:, None])
        through = np.linalg.inv(below[:, :n])
        reflected, passed = below[:, n:] @ through, (passed * shift[:, None]) @ through
    return (top[:n, :n] + top[:n, n:] @ free)[:, :, None] * (passed @ incident).T
