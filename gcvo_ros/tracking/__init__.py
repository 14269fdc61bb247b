"""The odometry: each scan through the filter, against a map of the recent past."""
