"""From scan to scan: matching, the likelihood of each fit, the state, and the map's updates."""
