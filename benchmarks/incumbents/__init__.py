"""AMCL and slam_toolbox beside the node: real processes, fed the same 2D logs over DDS."""
