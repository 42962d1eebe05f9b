"""ROS 1 and ROS 2 bags, read without ROS. rosbags is imported only when one is opened."""
