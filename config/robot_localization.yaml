# An EKF owns map->odom, and fuses the localizer's pose. docs/robot_localization.md has the steps.
/**/gcvo_localizer:
  ros__parameters:
    tf_broadcast: false

/**/ekf_map:
  ros__parameters:
    frequency: 50.0
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map
    smooth_lagged_data: true  # a pose is stamped with its scan, so it arrives late
    history_length: 1.0

    odom0: odom
    odom0_config: [false, false, false, false, false, false,
                   true, true, false, false, false, true,
                   false, false, false]

    pose0: gcvo_localizer/pose
    pose0_config: [true, true, true, true, true, true,
                   false, false, false, false, false, false,
                   false, false, false]
    pose0_differential: false
