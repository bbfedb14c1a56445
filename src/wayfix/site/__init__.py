"""What is known of the place: the occupancy grid and the other map layers."""
