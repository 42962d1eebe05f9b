"""nuScenes' tables, which Lyft Level 5 has too. A scene is named as if it were a folder: nuscenes/scene-0061."""

from mcs_relpose_ros.io.nuscenes.scenes import Scene, read_scene, read_scenes
from mcs_relpose_ros.io.nuscenes.tables import is_nuscenes

__all__ = ["Scene", "is_nuscenes", "read_scene", "read_scenes"]
