# The rectified mono pair of a Luxonis OAK-D, calibrated by the CameraInfo and TF of depthai-ros. Start its driver so:
#
# Version 3 (before Kilted, the package is depthai_ros_driver_v3):
#   ros2 launch depthai_ros_driver driver.launch.py parent_frame:=oak-d-base-frame params_file:=FILE
#     stereo.i_left_rect_publish_topic: true
#     stereo.i_right_rect_publish_topic: true
#     driver.i_enable_ir: false                  (a projector's dots move with the camera)
# Version 2:
#   ros2 launch depthai_ros_driver camera.launch.py params_file:=FILE
#     stereo.i_publish_synced_rect_pair: true
#     camera.i_enable_ir: false
#
# Leave stereo.i_reverse_stereo_socket_order off: it gives each camera the other's rectifying rotation. The baseline in
# CameraInfo then has the wrong sign, which the node reports once and mends from TF. Leave the raw left and right images
# off too, since they would share the rectified ones' camera_info topics.
/**:
  ros__parameters:
    # Before 2.10.4, the rectified images are called image_raw.
    image_topics: [/oak/left/image_rect, /oak/right/image_rect]
    rectified: "yes"
    imu_topic: /oak/imu/data
    # The root of the driver's TF tree. On a robot whose URDF mounts the camera, use base_link.
    base_frame: oak-d-base-frame
