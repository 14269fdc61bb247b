"""Recordings that `gcvo run` reads: bags, and folders of scans."""
