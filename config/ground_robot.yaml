# A wheeled robot with a front and a rear camera, which its URDF mounts on base_link. docs/ground_robots.md explains it.
/**/mcs_relpose:
  ros__parameters:
    image_topics: [/front/image_raw, /rear/image_raw]
    # Only the twist is used. Switch off the driver's own transform from odom to base_link.
    wheel_topic: /odom
    # Indoors. Remove it where there are ramps or slopes.
    planar: true
    wait_for_scale: true
    # With an IMU:
    # imu_topic: /imu/data
    # imu_rate_tf: true
    # Without wheel odometry, the metres from the first camera down to the floor:
    # camera_height: 0.35
    # If no other node, such as AMCL or slam_toolbox, localises the robot:
    # map_frame: map
    # mapping: true
    # save_map_to: ~/site.mcs
    # And from then on, in place of the last two:
    # map: ~/site.mcs
