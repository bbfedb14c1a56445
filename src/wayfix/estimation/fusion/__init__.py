"""Evidence from several sensors: how they vote on each other, and the particle filter that multiplies them."""
