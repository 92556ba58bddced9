"""Units of time, and the physical constants that both the readers and the solver need."""

HOUR, DAY = 3600.0, 86400.0  # In s.
GRAVITY = 9.81  # m/s2.
DENSITY = 1025.0  # Of sea water, in kg/m3.
SEMIDIURNAL = 12.4206 * HOUR  # The period of the M2 tide.
WIND_STRESS = 1.22 * 1.3e-3  # In Pa for a 10 m wind of 1 m/s: the air's density times its drag.
SEA_CELL = 10.0  # m. A finer grid may be a tank's.
STEADY_SPAN = 3 * HOUR  # Over which a current in the sea may be taken as steady.
FASTEST = 10.0  # m/s. No ocean current is faster, so more is a fill value or a fault.
FASTEST_WIND = 120.0  # m/s, likewise.
