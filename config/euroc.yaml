# A EuRoC MAV bag, with its IMU on /imu0 if it has one. base_link is the IMU, as in the dataset's ground truth.
/**:
  ros__parameters:
    calibration: ["package://mcs_relpose_ros/config/euroc_calibration.yaml"]
    image_topics: [/cam0/image_raw, /cam1/image_raw]
