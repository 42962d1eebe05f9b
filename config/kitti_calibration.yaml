# The rectified grey pair of the KITTI raw recordings of 2011-09-26, in Kalibr's format.
# Figures: A. Geiger et al., "Vision meets robotics: the KITTI dataset", IJRR 2013.
cam0:
  resolution: [1242, 375]
  camera_model: pinhole
  intrinsics: [721.5377, 721.5377, 609.5593, 172.854]
  distortion_model: radtan
  distortion_coeffs: [0.0, 0.0, 0.0, 0.0]
cam1:
  resolution: [1242, 375]
  camera_model: pinhole
  intrinsics: [721.5377, 721.5377, 609.5593, 172.854]
  distortion_model: radtan
  distortion_coeffs: [0.0, 0.0, 0.0, 0.0]
  T_cn_cnm1:
    - [1.0, 0.0, 0.0, -0.5371506]
    - [0.0, 1.0, 0.0, 0.0]
    - [0.0, 0.0, 1.0, 0.0]
    - [0.0, 0.0, 0.0, 1.0]
