"""A subscription that suits whoever publishes."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from mcs_relpose_ros.ros.upstream import message_filters

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Before Iron.
    from rclpy.qos_event import SubscriptionEventCallbacks

_log = logging.getLogger(__name__)


def quiet_about_qos() -> SubscriptionEventCallbacks:
    """For a subscription whose mismatches are handled, and so need no warning."""
    return SubscriptionEventCallbacks(use_default_callbacks=False)


class Subscription:
    """Follows the message type and the reliability of a topic's publishers.

    Best-effort would match every publisher, but loses large images that a reliable publisher would send again.
    """

    def __init__(
        self,
        node: Node,
        kinds: Sequence[type],
        topic: str,
        callback: Callable[[Any], None],
        reliability: str,
        depth: int,
    ) -> None:
        """`kinds` are the message types that `callback` takes, the likeliest first."""
        self._node, self._name, self._callback, self._depth = node, topic, callback, depth
        self._kinds = {f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}": kind for kind in kinds}
        self._follows_reliability = reliability == "auto"
        self._kind, self._reliable = kinds[0], reliability != "best_effort"
        self._filter = self._subscribe()
        self.topic = node.resolve_topic_name(topic)

    def adapt(self) -> None:
        """Subscribe anew if the publishers ask for it. Call this often."""
        publishers = [info for info in self._publishers() if info.topic_type in self._kinds]
        if not publishers:
            return
        offered = [self._kinds[info.topic_type] for info in publishers]
        kind = self._kind if self._kind in offered else offered[0]
        reliable = not any(map(_is_best_effort, publishers)) if self._follows_reliability else self._reliable
        if (kind, reliable) != (self._kind, self._reliable):
            self._node.destroy_subscription(self._filter.sub)
            self._kind, self._reliable = kind, reliable
            self._filter = self._subscribe()
            _log.info(f"{self.topic}: taking {kind.__name__}, {'reliable' if reliable else 'best-effort'}")

    def why_silent(self) -> str:
        """The topic, and the likeliest reason that nothing arrives on it."""
        publishers = self._publishers()
        if not publishers:
            others = [name for name, kinds in self._node.get_topic_names_and_types() if kinds[0] in self._kinds]
            others = [name for name in sorted(others) if self._node.count_publishers(name)]
            others = [name for name in others if not name.startswith(self._node.resolve_topic_name("~") + "/")]
            return f"{self.topic} (no publisher{'; published are ' + ', '.join(others[:16]) if others else ''})"
        if not any(info.topic_type in self._kinds for info in publishers):
            return f"{self.topic} (it carries {publishers[0].topic_type}, not {' or '.join(self._kinds)})"
        if self._reliable and all(map(_is_best_effort, publishers)):
            return f"{self.topic} (its publisher is best-effort, but reliability is set to reliable)"
        return f"{self.topic} (it has a publisher, but nothing arrives)"

    def _publishers(self) -> list:
        return self._node.get_publishers_info_by_topic(self._name)

    def _subscribe(self) -> Any:
        policy = ReliabilityPolicy.RELIABLE if self._reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=self._depth, reliability=policy)
        source = message_filters.Subscriber(
            self._node, self._kind, self._name, qos_profile=qos, event_callbacks=quiet_about_qos()
        )
        source.registerCallback(self._callback)
        return source


def _is_best_effort(publisher: Any) -> bool:
    return publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
