"""A seeded vehicle with a ray-cast LiDAR, drifting wheels and exact truth."""
