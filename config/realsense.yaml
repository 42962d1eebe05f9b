# The infrared pair of a RealSense D435i or D455, calibrated by the driver's CameraInfo and TF.
# In the driver, enable infra1, infra2 and the united IMU topic, and switch the emitter off: its dots move with the camera.
/**:
  ros__parameters:
    image_topics: [/camera/camera/infra1/image_rect_raw, /camera/camera/infra2/image_rect_raw]
    # Without the united topic: /camera/camera/gyro/sample. The accelerometer's is then found beside it.
    imu_topic: /camera/camera/imu
    # The root of the driver's TF tree. On a robot whose URDF mounts the camera, use base_link.
    base_frame: camera_link
