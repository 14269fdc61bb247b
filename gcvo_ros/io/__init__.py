"""Messages, point files, bags and trajectories. Nothing here needs ROS."""
