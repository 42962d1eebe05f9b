# Metres, pixels and seconds. The intrinsics are fx, fy, cx, cy.
format: mcs_relpose_calibration
format_version: 1
body: body
cameras:
- name: cam0
  topic: ''
  model: pinhole
  resolution: [320, 200]
  intrinsics: [204.8000047646018, 204.8000047646018, 159.5, 99.5]
  distortion: [-0.12, 0.03, 0.0, 0.0]
  T_body_camera:
  - [-8.625133180462714e-09, -1.5610162190193503e-09, 1.0, 0.0]
  - [-1.0, 3.685223760628006e-09, -8.625133174710022e-09, 0.1]
  - [-3.6852237471640334e-09, -1.0, -1.561016250804896e-09, 0.0]
  - [0.0, 0.0, 0.0, 1.0]
  time_shift: 1.8816768593514864e-09
  readout: 0.0
- name: cam1
  topic: /right/image_raw
  model: pinhole
  resolution: [320, 200]
  intrinsics: [204.7999953431737, 204.7999953431737, 159.5, 99.5]
  distortion: [-0.12, 0.03, 0.0, 0.0]
  T_body_camera:
  - [2.657033762947121e-05, 1.9023078449643822e-06, 0.9999999996451991, 0.0]
  - [-0.9999999995912406, -1.056099841987086e-05, 2.657035771830767e-05, -0.1]
  - [1.0561048961123742e-05, -0.9999999999424232, 1.902027234893076e-06, 0.0]
  - [0.0, 0.0, 0.0, 1.0]
  time_shift: 0.002
  readout: 0.015
imu:
  topic: /imu
  time_shift: -0.004
  R_body_imu:
  - [-0.14564167214304582, -0.7987206934429545, -0.5838096926237036]
  - [-0.27403297124027176, 0.5995815587372596, -0.7519360910977919]
  - [0.9506284416156536, 0.05046987505635528, -0.3061998656158914]
  position: [0.01, -0.02, 0.03]
  gyroscope_noise_density: 0.00017
  gyroscope_random_walk: 4.0e-05
  accelerometer_noise_density: 0.004
  accelerometer_random_walk: 0.002
