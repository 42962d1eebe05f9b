"""Places and matches, on rendered keyframes that are given their true ranges."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

from mcs_relpose_ros.frontend.grid import Grid
from mcs_relpose_ros.frontend.pyramid import build_pyramid
from mcs_relpose_ros.geometry import Camera, Rig
from mcs_relpose_ros.geometry.poses import between, exp_se3, rotation_angle
from mcs_relpose_ros.mapping.index import Index
from mcs_relpose_ros.mapping.keyframe import Keyframe
from mcs_relpose_ros.mapping.matching import match
from mcs_relpose_ros.mapping.sight import Optics, Sight
from mcs_relpose_ros.mapping.verification import Proof, is_look_alike, proof, size_of
from mcs_relpose_ros.simulation import Path, RenderedSequence, ring_rig
from mcs_relpose_ros.simulation.renderer import Renderer

RIG = ring_rig(2, 0.35, 400, 250)


def optics_of(rig):
    return Optics(rig, [Grid(camera, 1, None) for camera in rig.cameras])


OPTICS = optics_of(RIG)


@cache
def street():
    return RenderedSequence(RIG, Path.from_twists([0, 10], [[10, 0, 0, 0, 0, 0]] * 2))


def sight_at(pose, rig=RIG, gain=1.0, noise=1.0, ranged=True, unit=1.0, edit=lambda image: image):
    optics, rows, pyramids = OPTICS if rig is RIG else optics_of(rig), [], []

    def view(_):
        return street()._scene.faces(pose[:3, 3], 0.0), pose

    for index, camera in enumerate(rig.cameras):
        renderer = Renderer(camera)
        pyramids.append(build_pyramid(edit(renderer.image(view, [0.0], gain, noise, index))))
        pixels = optics.grids[index].candidates(pyramids[-1], 200)
        ranges = renderer.distances(view, 0.0)[pixels[:, 1].astype(int), pixels[:, 0].astype(int)]
        rows.append(np.column_stack([np.full(len(pixels), index), pixels, unit / ranges])[ranges < 80])
    camera, x, y, inverse_ranges = np.vstack(rows).T
    keyframe = Keyframe(
        **{"stamp": 0, "pose": pose, "motion": None, "covariance": None, "metric": True, "scale_sigma": 0.0},
        cameras=rig.cameras,
        mounts=np.array([camera.T_body_camera for camera in rig.cameras]),
        pyramids=pyramids,
        camera=camera.astype(np.int32),
        pixels=np.column_stack([x, y]),
        inverse_ranges=inverse_ranges if ranged else np.full(len(x), 0.1),
        variances=(0.01 * inverse_ranges) ** 2 if ranged else np.ones(len(x)),
        ids=np.arange(len(x)),
    )
    return Sight(keyframe, optics, OPTICS.step)


def pose_of(x, y=0.0, roll=0.0, yaw=0.0):
    return (
        exp_se3(np.array([x, y, 0, 0, 0, 0.0]))
        @ exp_se3(np.array([0, 0, 0, 0, 0, yaw]))
        @ exp_se3(np.array([0, 0, 0, roll, 0, 0.0]))
    )


@cache
def place_at(x, ranged=True):
    return sight_at(pose_of(x), ranged=ranged).place()


def with_a_van(image):
    image[60:200, 120:250] = cv2.resize(np.random.default_rng(0).integers(0, 255, (14, 13), np.uint8), (130, 140))
    return image


FISHEYE = Rig([Camera("equidistant", 480, 360, (230, 230, 240, 180), (0,) * 4, c.T_body_camera) for c in RIG.cameras])
CHANGES = {
    "aside": (pose_of(51.5, 1, yaw=0.3), {}),
    "the other way": (pose_of(51, 0.8, yaw=np.pi - 0.1), {}),
    "upside down": (pose_of(49, roll=2.6), {}),
    "dark and noisy": (pose_of(51), {"gain": 0.35, "noise": 3.0}),
    "a parked van": (pose_of(51), {"edit": with_a_van}),
    "another lens": (pose_of(51), {"rig": FISHEYE}),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_place_is_found_despite(name):
    pose, options = CHANGES[name]
    found = match(place_at(50), sight_at(pose, **options), True, None, 0)
    error = between(between(pose_of(50), pose), found.pose)
    assert proof(place_at(50), found) == Proof.STRONG
    assert not is_look_alike(place_at(50), found)
    assert np.linalg.norm(error[:3, 3]) < min(0.06, 4 * np.sqrt(found.covariance[:3, :3].trace()))
    assert rotation_angle(error[:3, :3]) < 0.004


def test_two_acs_need_no_ranges():
    pose = pose_of(52, 1, yaw=np.pi + 0.2)
    found, true = match(place_at(50, False), sight_at(pose, ranged=False), True, None, 0), between(pose_of(50), pose)
    assert rotation_angle(found.pose[:3, :3].T @ true[:3, :3]) < 0.005
    assert np.linalg.norm(found.pose[:3, 3] - true[:3, 3]) < 3 * np.sqrt(found.covariance[:3, :3].trace())


def test_the_ranges_show_another_unit():
    size, sigma = size_of(match(place_at(50), sight_at(pose_of(51), unit=3.0), False, None, 0))
    assert abs(size - np.log(3)) < 3 * sigma < 0.1


def test_the_same_shapes_in_another_paint_are_a_look_alike():
    def repainted(image):
        image[165:] = image[165:, ::-1]
        return image

    assert is_look_alike(place_at(50), match(place_at(50), sight_at(pose_of(50.3), edit=repainted), True, None, 0))


def test_other_places_prove_nothing():
    for x in 0, 10, 90, 100:
        found = match(place_at(50), sight_at(pose_of(x)), True, None, 0)
        assert not found or not proof(place_at(50), found)


def test_the_index_ranks_the_nearest_place_first_as_it_grows_and_shrinks():
    index, queries = Index(), {x: sight_at(pose_of(x + 1, 0.5, yaw=np.pi)).features for x in (10, 50, 90)}
    for x in range(10, 100, 20):
        index.add(x, place_at(x))
        assert next(iter(index.votes(queries[10]))) == 10
    rng = np.random.default_rng(0)
    for id in range(1000, 1300):
        features = place_at(10).features.copy()
        features["descriptor"] *= rng.choice(np.int8([-1, 1]), features["descriptor"].shape)
        index.add(id, replace(place_at(10), features=features))
    assert [next(iter(index.votes(features))) for features in queries.values()] == list(queries)
    index.remove(50)
    assert 50 not in index.votes(queries[50])
