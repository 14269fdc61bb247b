# Every setting, at its default. `ros2 launch` and `gcvo run --config` both read this.
/**:
  ros__parameters:
    # The frame of the map.
    map_frame: "map"
    # The frame of the wheel odometry.
    odom_frame: "odom"
    # The vehicle's frame.
    base_frame: "base_link"
    # A map to localize on. Empty: make one while driving.
    map_path: ""
    # The start on the map, as x y z yaw [pitch roll]. Empty: search the map.
    # initial_pose: []  # m, rad
    # Update the map. Unset or auto: only when no map is loaded.
    # mapping: null
    # The registration method.
    method: "gcvo"  # gcvo, gcvo1, cvo, icp, gicp, vgicp, ndt
    # Solve for x, y and yaw only. A 2D laser always is.
    planar: false
    # The size of a surfel. 0: follow the depth of the scene.
    voxel_size: 0.0  # 0 to 8 m
    # Nearer returns are dropped. 0: two voxels.
    min_range: 0.0  # 0 to 100 m
    # Farther returns are dropped. 0: 100 m, or 100 voxels if that is more.
    max_range: 0.0  # 0 to 500 m
    # Threads to use. 0: one for each core.
    threads: 0  # 0 to 256
    # The topics of all LiDARs. Empty: points and scan, or the only one found.
    # scan_topics: []
    # Added to the stamps of each of scan_topics.
    # time_offsets: []  # s
    # The Odometry topic. Empty: odom, or the one that is found.
    odom_topic: ""
    # The Imu topic. Empty: imu, or the one that is found. off: use no IMU.
    imu_topic: ""
    # The NavSatFix topic. Empty: fix, or the one that is found. off: use no GNSS.
    fix_topic: ""
    # Use wheel odometry. False: predict from the scans alone.
    wheels: true
    # The LiDAR on the base, as x y z yaw [pitch roll]. Empty: ask TF.
    # mount: []  # m, rad
    # The points' time field, as NAME or NAME:s|ms|us|ns; or auto, or off.
    point_time: "auto"
    # The order in time of a LaserScan's beams. auto: learnt from the first turns.
    beam_order: "auto"  # auto, forward, reversed
    # QoS of the scan subscriptions. auto: the publisher's.
    reliability: "auto"  # auto, reliable, best_effort
    # Publish map->odom on /tf.
    tf_broadcast: true
    # Publish odom->base_link and odom, for a robot that has none. It turns wheels off.
    odom_broadcast: false
    # How far map->odom is post-dated.
    transform_tolerance: 0.3  # 0 to 10 s
    # Where the node saves the map. Empty: a new file in the working folder.
    save_path: ""
    # Save the map when the node stops.
    save_on_exit: false
    # Save the map this often. 0: never.
    save_period: 0.0  # 0 to 1e+06 s
    # A file that keeps the last pose, tried first at the next start.
    pose_path: ""
    # G-CVO's kernels. point: the paper's.
    kernel: "surfel"  # surfel, point
    # Give each scan point equal pull in G-CVO. False: the paper's sum.
    normalize: true
    # Use the connection term in G-CVO's step.
    connection: true
    # Use intensity, colour or other features.
    appearance: true
    # How ICP rejects pairs.
    rejection: "median"  # median, ransac
    # What a scan is aligned to. frame: the scan before it.
    target: "map"  # map, frame
    # How a scan is thinned. random draws as many points as voxel would keep.
    thinning: "voxel"  # voxel, random
