"""What a run leaves behind: trajectories, their scores and the report."""
