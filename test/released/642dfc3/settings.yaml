pairs: intra
features: 300
use_imu: false
calibrate: false
readout: 0.02
use_accelerometer: false
level: true
