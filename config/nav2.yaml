# What nav2.launch.py starts from. docs/nav2.md has the steps.
/**/gcvo_localizer:
  ros__parameters:
    base_frame: base_link
    planar: true
    transform_tolerance: 1.0
    pose_path: ~/.ros/gcvo_last_pose.json
