"""The error-state Kalman filter: its state, a motion model for each sensor, and the update."""
