"""Where trajectories start. A start depends on the seed and the trajectory's number alone."""
