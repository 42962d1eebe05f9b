# A EuRoC MAV bag. base_link is the IMU, as in the dataset's ground truth.
/**:
  ros__parameters:
    calibration: ["package://mcs_relpose_ros/config/euroc_calibration.yaml"]
    image_topics: [/cam0/image_raw, /cam1/image_raw]
    imu_topic: /imu0
