"""What a planted cohort must show."""

# For each result of a study: the side of chance that it is planted on, and chance.
HEADLINES = {
    "maps.mean": (1, 0),
    "swap.ratio": (1, 1),
    "memory.rho": (1, 0),
    "blocks.change": (1, 0),
    "speed.slope": (1, 0),
    "hex.mean": (1, 0),
    "orientation.within.mean": (-1, 15),
    "hex_cluster.z": (1, 0),
    "coherence.slope": (-1, 0),
    "slow_theta.rho": (-1, 0),
    "sensor_power.z": (-1, 0),
    "sensor_dpli.z": (1, 0),
    "source_power.z": (-1, 0),
    "source_dpli.z": (1, 0),
    "sources.theta.db": (1, 0),
    "sources.navigation_time.rho": (-1, 0),
    "wave_direction.forward": (1, 6.5),
    "wave_speed.r": (1, 0),
    "arms.difference": (1, 0),
}
