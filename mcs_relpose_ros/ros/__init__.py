"""The ROS 2 node and the player. Their interface is topics and parameters; nothing here is for import by users."""

from pkgutil import extend_path

import mcs_relpose_ros

# Run from a checkout, the sources hide the installed package, which alone has the generated messages.
mcs_relpose_ros.__path__ = extend_path(mcs_relpose_ros.__path__, mcs_relpose_ros.__name__)
