"""The two methods that add radial basis functions level by level: `wendland` and `adaptive-bases`."""
