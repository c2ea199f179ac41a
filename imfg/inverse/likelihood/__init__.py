"""How data arise from an equilibrium: the sensor, and its noise."""
