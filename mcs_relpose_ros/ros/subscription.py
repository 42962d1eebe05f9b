"""A subscription that suits whoever publishes."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription as RosSubscription

from mcs_relpose_ros.ros.upstream import message_filters

_log = logging.getLogger(__name__)


def quiet_about_qos(subscription: RosSubscription) -> RosSubscription:
    """For a subscription whose mismatches are handled, and so need no warning."""
    for handler in getattr(subscription, "event_handlers", ()):  # rclpy does not promise this list.
        handler.callback = lambda event: None
    return subscription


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
        raw: bool = False,
    ) -> None:
        """`kinds` are the message types that `callback` takes, the likeliest first. `raw` leaves them serialized."""
        self._node, self._name, self._callback, self._depth = node, topic, callback, depth
        self._kinds = {f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}": kind for kind in kinds}
        self._follows_reliability = reliability == "auto"
        self._kind, self._reliable = kinds[0], reliability != "best_effort"
        self._raw, self._heard = raw, False
        self.received = 0
        self.source = self._subscribe()
        self.topic = node.resolve_topic_name(topic)

    def adapt(self, only_if_silent: bool) -> None:
        """Subscribe anew if the publishers ask for it. Call this often."""
        heard, self._heard = self._heard, False
        if heard and only_if_silent:
            return
        publishers = [info for info in self._publishers() if info.topic_type in self._kinds]
        if not publishers:
            return
        offered = [self._kinds[info.topic_type] for info in publishers]
        kind = self._kind if self._kind in offered else offered[0]
        reliable = not any(map(_is_best_effort, publishers)) if self._follows_reliability else self._reliable
        if (kind, reliable) != (self._kind, self._reliable):
            self._node.destroy_subscription(self.source)
            self._kind, self._reliable = kind, reliable
            self.source = self._subscribe()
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

    def _subscribe(self) -> RosSubscription:
        policy = ReliabilityPolicy.RELIABLE if self._reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=self._depth, reliability=policy)
        # Some releases of message_filters pass no other argument on to rclpy.
        subscriber = message_filters.Subscriber(self._node, self._kind, self._name, qos_profile=qos)
        subscriber.registerCallback(self._on_message)
        subscriber.sub.raw = self._raw
        return quiet_about_qos(subscriber.sub)

    def _on_message(self, message: Any) -> None:
        self._heard, self.received = True, self.received + 1
        self._callback(message)


def _is_best_effort(publisher: Any) -> bool:
    return publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
