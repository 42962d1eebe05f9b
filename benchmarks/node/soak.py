"""Injects faults into a live node's rendered stereo input, and checks its recovery, its output and its memory."""

import array
import itertools
import time
from collections import defaultdict
from functools import partial

import numpy as np

from benchmarks.node.feed import PERIOD, Shuttle, ShuttleFeed, replaced
from mcs_relpose_ros.io.messages import stamp_of
from mcs_relpose_ros.ros.conversions import time_message
from mcs_relpose_ros.ros.harness import pose_in
from mcs_relpose_ros.sensors.health import RETRY_AFTER
from mcs_relpose_ros.simulation import stereo_rig

MAX_RECOVERY = 5
SCORED_FRAMES = 10
HOUR = 3600 * 10**9


# A fault yields, for each of `frames` periods of 50 ms, the (camera, message) pairs to send in it.
def drops(feed, rng, frames):
    for _ in range(frames):
        yield [pair for pair in feed.next_frame() if rng.random() > 0.4]


def reordering(feed, rng, frames):
    for _ in range(frames // 3):
        pairs = [pair for _ in range(3) for pair in feed.next_frame()]
        yield from ([pairs[i] for i in part] for part in np.split(rng.permutation(len(pairs)), 3))


def duplicates(feed, rng, frames):
    for _ in range(frames):
        yield 2 * feed.next_frame()


def dead_camera(feed, rng, frames):
    dead = rng.integers(len(feed.cameras))
    for _ in range(frames):
        yield [pair for pair in feed.next_frame() if pair[0] != dead]


def darkness(feed, rng, frames):
    for _ in range(frames):
        yield replaced(feed.next_frame(), range(len(feed.cameras)), lambda image: rng.integers(0, 3, image.shape, "u1"))


def frozen_camera(feed, rng, frames):
    camera = rng.integers(len(feed.cameras))
    image = feed.shuttle.images(feed.step)[camera]
    for _ in range(frames):
        yield replaced(feed.next_frame(), [camera], lambda _: image)


def noisy_camera(feed, rng, frames):
    camera = rng.integers(len(feed.cameras))
    for _ in range(frames):
        yield replaced(feed.next_frame(), [camera], lambda image: rng.integers(0, 256, image.shape, np.uint8))


def occluder(feed, rng, frames):
    """A textured panel, half as wide as the view, crosses all cameras."""
    panel = feed.shuttle.images(0)[0][::-1]
    width = panel.shape[1]
    for left in np.linspace(-width // 2, width, frames).astype(int):
        columns = np.arange(width) - left
        covered, moved = (columns >= 0) & (columns < width // 2), panel[:, columns % width]
        yield replaced(feed.next_frame(), range(len(feed.cameras)), partial(np.where, covered, moved))


def stall(feed, rng, frames):
    """Nothing comes for over two seconds of stamps, while the rig moves on."""
    for _ in range(41 + frames):
        feed.next_frame()
    yield []


def clock_back(feed, rng, frames):
    feed.stamp -= HOUR
    yield []


def clock_forward(feed, rng, frames):
    feed.stamp += 2 * HOUR
    yield []


def stray_stamps(feed, rng, frames):
    for index in range(frames):
        pairs = feed.next_frame()
        if index % 3 == 0:
            pairs[rng.integers(len(pairs))][1].header.stamp = time_message(rng.choice([0, feed.stamp + HOUR]))
        yield pairs


def malformed(feed, rng, frames):
    damage = [("encoding", "nonsense"), ("step", 7), ("height", 0), ("width", 2**31), ("data", array.array("B", b"ab"))]
    for _ in range(frames):
        pairs = feed.next_frame()
        for _, message in pairs:
            if rng.random() < 0.7:
                setattr(message, *damage[rng.integers(len(damage))])
        yield pairs


def fast_cameras(feed, rng, frames):
    for _ in range(frames):
        yield [pair for _ in range(10) for pair in feed.next_frame(PERIOD // 10)]


def fast_playback(feed, rng, frames):
    for _ in range(frames):
        yield [pair for _ in range(10) for pair in feed.next_frame()]


FAULTS = [
    drops,
    reordering,
    duplicates,
    dead_camera,
    darkness,
    frozen_camera,
    noisy_camera,
    occluder,
    stall,
    clock_back,
    clock_forward,
    stray_stamps,
    malformed,
    fast_cameras,
    fast_playback,
]


def allowed_recovery(fault):
    """In frames. A camera that sent noise is tried again only now and then."""
    return MAX_RECOVERY + (RETRY_AFTER if fault is noisy_camera else 0)


def episode(feed, fault, rng, frames, period=PERIOD * 1e-9):
    """A fault, then healthy frames. Returns how many of those it took until all cameras tracked for good."""
    for pairs in fault(feed, rng, frames):
        for pair in pairs:
            feed.publish([pair])
            time.sleep(PERIOD * 1e-9 / len(pairs))
    stamps = []
    for _ in range(allowed_recovery(fault) + SCORED_FRAMES):
        began = time.monotonic()
        feed.send(1, patience=max(period, 0.25))
        stamps.append(feed.stamp)
        time.sleep(max(began + period - time.monotonic(), 0))
    feed.settle()
    good = {stamp_of(m) for m in feed.messages["relative_pose"] if m.status in ("tracking", "still") and all(m.cameras)}
    return 1 + max((index + 1 for index, stamp in enumerate(stamps) if stamp not in good), default=0)


def unsound_outputs(feed):
    """How many recorded odometry messages have a value that is not finite, or a covariance that is not positive."""

    def sound(message):
        twist = [getattr(v, axis) for v in (message.twist.twist.linear, message.twist.twist.angular) for axis in "xyz"]
        covariances = np.reshape([message.pose.covariance, message.twist.covariance], (2, 6, 6))
        finite = all(np.isfinite(values).all() for values in (pose_in(message), twist, covariances))
        return finite and np.linalg.eigvalsh(covariances).min() > 0

    return sum(not sound(message) for message in feed.messages["odometry"])


def soak(feed, minutes):
    rng = np.random.default_rng(0)
    recoveries, errors, memory = defaultdict(list), defaultdict(list), []
    outputs = unsound = 0
    end = time.monotonic() + 60 * minutes
    for fault in itertools.takewhile(lambda _: time.monotonic() < end, itertools.cycle(FAULTS)):
        recoveries[fault].append(episode(feed, fault, rng, frames=int(rng.integers(6, 40))))
        errors[fault].append(feed.motion_error(SCORED_FRAMES))
        memory.append(feed.resident_megabytes())
        outputs, unsound = outputs + len(feed.messages["odometry"]), unsound + unsound_outputs(feed)
        for messages in feed.messages.values():
            messages.clear()

    print("| fault | episodes | frames to recover, worst | error after it, median | worst |\n|---|---|---|---|---|")
    for fault, frames in recoveries.items():
        error = f"{np.median(errors[fault]):.1%} | {max(errors[fault]):.1%}"
        print(f"| {fault.__name__} | {len(frames)} | {max(frames)} | {error} |")
    fifths = [max(part) for part in np.array_split(memory, 5)]
    print(f"\npeak resident MB in each fifth of the run: {', '.join(f'{value:.1f}' for value in fifths)}")
    crashes = feed.node.log.count("Traceback")
    print(f"{outputs} outputs, {unsound} unsound; {len(feed.node.log.splitlines())} log lines, {crashes} tracebacks")
    return (
        not unsound
        and not crashes
        and all(max(frames) <= allowed_recovery(fault) for fault, frames in recoveries.items())
        and fifths[-1] < 1.05 * fifths[1]
    )


def run(folder, minutes):
    with ShuttleFeed(folder, Shuttle(stereo_rig())) as feed:
        feed.connect()
        feed.send(Shuttle.STEPS)
        passed = soak(feed, minutes)
        began = time.monotonic()
        passed &= feed.node.stop() == 0
        print(f"Ctrl-C ended the node in {time.monotonic() - began:.2f} s")
    print("passed" if passed else "FAILED")
    return passed
