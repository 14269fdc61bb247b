"""Where the odometry lies on a map: a weighted set of hypotheses, with one for "nowhere"."""
