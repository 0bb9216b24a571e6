"""Classical trajectories with their action, stability and prefactor phase."""
