"""Sensor messages: decoded to arrays, and synchronized with odometry and TF."""
