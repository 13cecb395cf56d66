"""Physical constants, in SI units."""

import math

LIGHT_SPEED = 299_792_458.0
VACUUM_PERMEABILITY = 4e-7 * math.pi
EARTH_RADIUS = 6371e3
KILOMETRE = 1e3
MILLISECOND = 1e-3
