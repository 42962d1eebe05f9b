"""Runs the node's callbacks in the calling thread, where it can at a fraction of what rclpy's executor spends."""

import logging
import time
from collections.abc import Sequence
from importlib import import_module

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.subscription import Subscription
from std_msgs.msg import Empty

_log = logging.getLogger(__name__)
_LONGEST_WAIT = 10**9
"""Nanoseconds. A message that seems to have waited longer was received before the system's clock was set."""


class Listener:
    """The stock executor. It runs each callback as its message comes, so nothing is ever left to deliver."""

    def __init__(self, node: Node) -> None:
        self._node, self._waited = node, 0
        self._epoch = time.time_ns() - time.monotonic_ns()
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def received(self) -> int:
        """In a callback: when its message came. This reads like the system's time, but does not step with it."""
        return self._epoch + time.monotonic_ns() - self._waited

    def spin_once(self, timeout: float) -> None:
        """Run one callback of any kind."""
        self._executor.spin_once(timeout)

    def wait(self, subscriptions: Sequence[Subscription], timeout: float) -> list[Subscription]:
        """Those that have a message to deliver. A request to one of the node's services is answered meanwhile."""
        self.spin_once(timeout)
        return []

    def deliver(self, subscription: Subscription) -> bool:
        """Run the callback on the oldest message. False if there is none."""
        return False

    def drain(self, subscription: Subscription) -> None:
        """Deliver what has come, but no more than a queue's worth, so that a flood cannot hold the caller."""
        for _ in range(subscription.qos_profile.depth):
            if not self.deliver(subscription):
                return


class _DirectListener(Listener):
    """A message that nobody waits for stays in the middleware's queue until it is asked for.

    The executor wakes for every message and gathers all of the node's entities anew each time. This makes the same
    private calls for a few chosen subscriptions.
    """

    def __init__(self, node: Node) -> None:
        self._wait_set = import_module("rclpy.impl.implementation_singleton").rclpy_implementation.WaitSet
        self._node = node
        probe = node.create_subscription(Empty, "~/_probe", lambda message: None, 1)
        try:
            self._ready([probe], 0.0)
            self.deliver(probe)
        finally:
            node.destroy_subscription(probe)
        super().__init__(node)

    def wait(self, subscriptions: Sequence[Subscription], timeout: float) -> list[Subscription]:
        ready, requested = self._ready(subscriptions, timeout)
        if requested:
            self.spin_once(0.0)
        return ready

    def deliver(self, subscription: Subscription) -> bool:
        callback = subscription.callback
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return False
        waited = time.time_ns() - taken[1].get("received_timestamp", 0)
        self._waited = waited if 0 < waited < _LONGEST_WAIT else 0
        callback(taken[0])
        self._waited = 0
        return True

    def _ready(self, subscriptions: Sequence[Subscription], timeout: float) -> tuple[list[Subscription], bool]:
        """The subscriptions that have a message, and whether a service has a request."""
        services = list(self._node.services)
        waiting = self._wait_set(len(subscriptions), 0, 0, 0, len(services), 0, self._node.context.handle)
        for subscription in subscriptions:
            waiting.add_subscription(subscription.handle)
        for service in services:
            waiting.add_service(service.handle)
        waiting.wait(round(1e9 * timeout))
        ready = waiting.get_ready_entities("subscription")
        heard = [subscription for subscription in subscriptions if subscription.handle.pointer in ready]
        return heard, bool(waiting.get_ready_entities("service"))


def listener_for(node: Node) -> Listener:
    """The cheap listener, if this rclpy has the private calls that it makes."""
    try:
        return _DirectListener(node)
    except (ImportError, AttributeError, TypeError) as error:
        _log.info(f"using rclpy's own executor, which takes more processor time: {error}")
        return Listener(node)
