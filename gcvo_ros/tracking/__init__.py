"""From scan to scan: prediction, the verdict on each fit, and the search when there is no pose."""
