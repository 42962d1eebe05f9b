"""The map above the odometry: keyframes in, one correction out. `Odometry` is its public face."""
