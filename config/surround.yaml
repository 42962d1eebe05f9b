# Four cameras around a vehicle, calibrated by each camera's CameraInfo and by TF from base_link to its optical frame.
/**:
  ros__parameters:
    image_topics: [/front/image_raw, /left/image_raw, /rear/image_raw, /right/image_raw]
    threads: 2
    # For lens models that CameraInfo cannot describe:
    # calibration: [/path/to/camchain.yaml]
    # Black where the vehicle's own body is in view:
    # masks: [/path/to/front.png, none, /path/to/rear.png, none]
