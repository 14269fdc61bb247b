"""Which topics are a LiDAR's. The node and `gcvo run` choose by the same rule."""

CLOUDS, LASERS = ("PointCloud2", "CustomMsg"), ("LaserScan",)


def preferred_scans(clouds: list[str], found: list[str]) -> list[str]:
    """Of all that are `found`, the only cloud: drivers publish a ring of theirs as a LaserScan."""
    return clouds if len(clouds) == 1 else found
