//! Routes and obstacle avoidance on occupancy maps.
