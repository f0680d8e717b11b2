"""Products and factorisations of complex matrices. It imports `runtime`."""
