"""Poses, voxels and clouds. Depends on nothing else in the package."""
