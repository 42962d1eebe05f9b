"""A robot's streams, as a live node gets them, against the times at which they were truly measured."""

import numpy as np
import pytest

from mcs_relpose_ros.io.clock import Clock

MS, SECOND = 10**6, 10**9
START = 1_700_000_000 * SECOND
CAMERAS = ["cam0", "cam1"]
PERIODS = {"cam0": 50 * MS, "cam1": 50 * MS, "imu": 5 * MS, "wheels": 20 * MS}
LATENCIES = {"cam0": 30 * MS, "cam1": 33 * MS, "imu": MS, "wheels": 4 * MS}


def robot(rng, seconds=5, names=PERIODS, delay=4 * MS, lost=0.0):
    """[name, true time, stamp, receipt] in the order of receipt."""
    messages = []
    for name in names:
        times = START + np.arange(0, seconds * SECOND, PERIODS[name]) + (name not in CAMERAS) * rng.integers(5 * MS)
        times = times[rng.random(len(times)) >= lost]
        receipts = np.maximum.accumulate(times + LATENCIES[name] + rng.integers(0, delay + 1, len(times)))
        messages += [
            [name, time, time, receipt] for time, receipt in zip(times.tolist(), receipts.tolist(), strict=True)
        ]
    return sorted(messages, key=lambda message: message[3])


def set_clock(messages, moment, size, names=PERIODS):
    for message in messages:
        message[2] += size * (message[0] in names and message[1] > START + moment)


def errors(messages, foresee=False):
    """By stream, milliseconds from each message's true time to the one that it is given. None may be lost."""
    clock = Clock(CAMERAS)
    if foresee:
        clock.foresee((name, stamp, receipt) for name, _, stamp, receipt in messages)
    timed = [out for name, true, stamp, receipt in messages for out in clock.add(name, stamp, true, receipt)]
    timed += clock.flush()
    assert len(timed) == len(messages) and clock.offset("unknown") == 0
    names = {out.stream for out in timed}
    return {name: np.array([(out.time - out.item) / MS for out in timed if out.stream == name]) for name in names}


def worst(messages):
    return max(np.abs(found).max() for found in errors(messages).values())


@pytest.mark.parametrize("seed", range(6))
def test_good_stamps_pass_unchanged_whatever_is_lost_or_delayed(caplog, seed):
    rng = np.random.default_rng(seed)
    messages = robot(rng, delay=rng.choice([0, 5, 80]) * MS, lost=rng.choice([0, 0.05, 0.3]))
    gap, stall = START + rng.integers(SECOND, 4 * SECOND, 2)
    messages = [message for message in messages if not 0 < message[1] - gap < 0.7 * SECOND]
    speed = rng.choice([1, 1, 0.5, 2, 1000])
    for message in messages:
        message[3] = START + round((max(message[3], (message[3] > stall) * (stall + SECOND // 3)) - START) / speed)
    assert worst(messages) == 0 and not caplog.text


@pytest.mark.parametrize("names", [PERIODS, CAMERAS], ids=["all", "cameras"])
@pytest.mark.parametrize("size", [-3600, -1.77, -1, -0.3625, -0.1, -0.05, -0.03, 0.035, 0.05, 0.4, 7, 3600, 1e9])
def test_a_step_of_the_clock_costs_nothing_and_is_named_once(caplog, names, size):
    rng = np.random.default_rng(abs(round(100 * size)))
    messages = robot(rng, names=names)
    set_clock(messages, rng.integers(2 * SECOND, 4 * SECOND), round(size * SECOND))
    assert worst(messages) == 0
    assert caplog.text.count("stepped") == 1 and f"{size:+.3f} s" in caplog.text


@pytest.mark.parametrize("seed", range(6))
def test_streams_stay_in_tune_across_steps_with_losses(seed):
    rng = np.random.default_rng(seed)
    messages = robot(rng, 8, delay=15 * MS, lost=0.03)
    for moment in (2, 4, 6):
        set_clock(
            messages, moment * SECOND + rng.integers(SECOND), round(rng.choice([-1, 1]) * 10 ** rng.uniform(8.3, 12))
        )
    found = errors(messages)
    assert len({stream[-1] for stream in found.values()}) == 1 and worst(messages) <= 20


@pytest.mark.parametrize("name", PERIODS)
def test_one_streams_clock_steps_alone(name):
    messages = robot(np.random.default_rng(0))
    set_clock(messages, 2 * SECOND, -700 * MS, [name])
    assert worst(messages) == 0


def test_the_offset_leads_back_to_the_clock_as_it_is_now_set():
    messages, clock = robot(np.random.default_rng(0), 3), Clock(CAMERAS)
    set_clock(messages, 2 * SECOND, 90 * SECOND)
    for name, _, stamp, receipt in messages:
        clock.add(name, stamp, None, receipt)
    assert {clock.offset(name) for name in PERIODS} == {-90 * SECOND}


def test_a_stream_that_is_silent_over_a_step_or_starts_after_it():
    messages = robot(np.random.default_rng(0), 6)
    set_clock(messages, 2 * SECOND, 1234 * MS)
    silent = {"cam1": (1.5, 4), "wheels": (-1, 5)}
    messages = [m for m in messages if not (span := silent.get(m[0])) or not span[0] < (m[1] - START) / 1e9 < span[1]]
    assert worst(messages) == 0


def test_a_clock_that_was_wrong_and_is_set_right_joins_the_others():
    messages = robot(np.random.default_rng(0))
    set_clock(messages, -SECOND, -500 * SECOND, ["imu"])
    set_clock(messages, 2 * SECOND, 500 * SECOND, ["imu"])
    found = errors(messages)
    assert not found["imu"][-500:].any() and not found["cam0"].any()


@pytest.mark.parametrize("speed", [1, 1000])
@pytest.mark.parametrize("size", [-5000, -0.4, 0.5, 10, 5000])
@pytest.mark.parametrize(("name", "index"), [("cam0", 0), ("cam0", 40), ("imu", 0), ("imu", 400)])
def test_a_stray_stamp_costs_only_itself(name, index, size, speed):
    messages = robot(np.random.default_rng(0), 3)
    [message for message in messages if message[0] == name][index][2] += round(size * SECOND)
    for message in messages:
        message[3] //= speed
    assert sum(map(np.count_nonzero, errors(messages).values())) <= 1


@pytest.mark.parametrize("again", [[38], [37, 38], [36, 37, 38], [30, 31]])
def test_images_that_are_sent_again_or_late_keep_their_stamps(caplog, again):
    messages = robot(np.random.default_rng(0), names=["cam0"])
    copies = [[*messages[index][:3], messages[38][3] + MS] for index in again]
    assert worst([*messages[:39], *copies, *messages[39:]]) == 0
    assert (
        worst(
            [
                *(m for i, m in enumerate(messages[:39]) if i + 1 not in again),
                *[[*messages[i - 1][:3], copies[0][3]] for i in again],
                *messages[39:],
            ]
        )
        == 0
    )
    assert not caplog.text


def test_a_recording_that_loops_keeps_its_stamps(caplog):
    once = robot(np.random.default_rng(0), 3)
    assert worst(once + [[*message[:3], message[3] + 3100 * MS] for message in once]) == 0 and not caplog.text


@pytest.mark.parametrize("stamp", [0, START])
def test_stamps_that_were_never_set_give_way_to_the_receipts(caplog, stamp):
    messages = [[name, true, stamp, receipt] for name, true, _, receipt in robot(np.random.default_rng(0))]
    for name, found in errors(messages).items():
        assert found[len(found) // 2 if stamp else 0 :] == pytest.approx(LATENCIES[name] / MS + 2, abs=5)
    assert ("are all the same" if stamp else "are all zero") in caplog.text


def test_a_clock_may_start_at_zero(caplog):
    messages = [[name, true - START, stamp - START, at] for name, true, stamp, at in robot(np.random.default_rng(0), 1)]
    assert worst(messages) == 0 and not caplog.text


def bunched(rng, sizes, apart, delay=0):
    messages, start = robot(rng, names=["imu"]), 0
    while bunch := messages[start : start + rng.choice(sizes)]:
        arrival = bunch[-1][1] + int(rng.integers(delay + 1))
        for index, message in enumerate(bunch):
            message[2] = message[3] = arrival + index * apart
        start += len(bunch)
    return messages


@pytest.mark.parametrize("apart", [0, 30_000])
@pytest.mark.parametrize("sizes", [[2], [8], [20], [3, 4, 5, 9], [1] * 30 + [25]])
def test_samples_in_bunches_get_their_times_back(caplog, sizes, apart):
    messages = bunched(np.random.default_rng(1), sizes, apart)
    assert np.abs(errors(messages)["imu"][3 * max(sizes) :]).max() < 1
    assert np.abs(errors(messages, foresee=True)["imu"]).max() < 1
    assert "bunches" in caplog.text


def test_bunches_that_are_delayed_unevenly_with_a_gap_and_a_step():
    messages = bunched(np.random.default_rng(2), [8], 20_000, delay=10 * MS)
    del messages[400:480]
    set_clock(messages, messages[703][1] - START, -3 * SECOND)
    found = errors(messages, foresee=True)["imu"]
    assert np.median(np.abs(found[:700])) < 2 and np.percentile(np.abs(np.diff(found)), 95) < 0.5
    assert np.abs(found).max() < 20  # Of the raw stamps' 45.


@pytest.mark.parametrize(("spread", "lost"), [(8, 0), (20, 0), (20, 0.05), (40, 0)])
@pytest.mark.parametrize("seed", range(3))
def test_images_that_are_stamped_on_arrival(caplog, seed, spread, lost):
    rng = np.random.default_rng(seed)
    messages = robot(rng, 12, ["cam0"], delay=spread * MS, lost=lost)
    messages = [[name, true, receipt, receipt] for _, true, _, receipt in messages for name in CAMERAS]
    raw = np.std([(stamp - true) / MS for _, true, stamp, _ in messages])
    live, recorded = errors(messages), errors(messages, foresee=True)
    assert live["cam0"][80:].std() < raw / 4 and recorded["cam0"].std() < raw / 4
    assert np.array_equal(live["cam0"], live["cam1"]) and "uneven" in caplog.text


def test_images_that_a_bus_delivers_every_four_milliseconds():
    times = (START + np.arange(200) * SECOND // 30).tolist()
    found = errors([["cam0", time, *[time + -time % (4 * MS)] * 2] for time in times], foresee=True)
    assert found["cam0"].std() < 0.1


@pytest.mark.parametrize(
    "intervals",
    [
        lambda rng: rng.uniform(30, 70, 300),
        lambda rng: np.resize([50, 75], 300),
        lambda rng: np.repeat([33.3, 50, 41], 100),
        lambda rng: 50 + 10 * np.sin(np.arange(300) / 9),
    ],
    ids=["random", "thinned out", "changing", "wavering"],
)
def test_a_rate_that_is_truly_irregular_is_left_alone(intervals):
    times = (START + np.cumsum(intervals(np.random.default_rng(0)) * MS).astype(int)).tolist()
    assert worst([["cam0", time, time, time + 9 * MS] for time in times]) == 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(30))
def test_no_stamps_are_so_odd_that_a_message_is_lost_or_held_for_long(seed):
    rng = np.random.default_rng(seed)
    messages, odd = robot(rng, 3, delay=rng.choice([0, 30]) * MS), rng.choice([0.01, 0.1, 0.9])
    on_arrival, grain, previous = rng.random() < 0.5, rng.choice([1, 1, 40 * MS, SECOND]), START
    for message in messages:
        stamp = message[2 + on_arrival] // grain * grain
        if rng.random() < odd:
            stamp = rng.choice([0, previous, stamp + round(rng.choice([-1, 1]) * 10 ** rng.uniform(0, 13))])
        message[2] = previous = int(stamp)
        message[3] = [message[3], message[3], START, None][seed % 4]
    clock, held = Clock(CAMERAS), dict.fromkeys(PERIODS, 0)
    if seed % 3 == 0:
        clock.foresee((name, stamp, receipt) for name, _, stamp, receipt in messages)
    for name, _, stamp, receipt in messages:
        held[name] += 1 - len(clock.add(name, stamp, None, receipt))
        assert held[name] <= (4 if name in CAMERAS else 1.5 * SECOND / PERIODS[name])
    assert len(clock.flush()) == sum(held.values())
