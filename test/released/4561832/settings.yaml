pairs: intra
features: 300
use_imu: false
