"""A bag is read in the order in which it was written, and mapping sees one steady clock."""

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2

from wayfix.core import se2
from wayfix.core.messages import SECOND, Odometry
from wayfix.io.recordings.chain import Chain, SteadyClock
from wayfix.io.recordings.formats import open_recording
from wayfix.io.ros import types, writing

STEPPED = [100, 101, 102, 103, 90, 91, 92, 93]


def write_bag(path, form, messages):
    """`messages` are a topic and a second each. The odometry's x counts them."""
    store = types.typestore()
    plugin = rosbag2.StoragePlugin.MCAP if form == "mcap" else rosbag2.StoragePlugin.SQLITE3
    writer = rosbag1.Writer(path) if form == "bag" else rosbag2.Writer(path, version=8, storage_plugin=plugin)
    with writer:
        own_store = types.typestore(ros1=form == "bag")
        topics = {topic: writer.add_connection(topic, types.ODOMETRY, typestore=own_store) for topic in dict(messages)}
        for count, (topic, second) in enumerate(messages):
            message = types.build(types.ODOMETRY, writing.odometry(Odometry(second * SECOND, se2.pose(count))))
            data = store.serialize_cdr(message, types.ODOMETRY)
            writer.write(
                topics[topic], second * SECOND, store.cdr_to_ros1(data, types.ODOMETRY) if form == "bag" else data
            )
    return path


@pytest.mark.parametrize("form", ["bag", "db3", "mcap"])
def test_a_clock_that_is_set_back_does_not_change_the_order(tmp_path, form):
    path = write_bag(tmp_path / ("a.bag" if form == "bag" else "a"), form, [("/odom", second) for second in STEPPED])
    recording = open_recording(path)
    assert [message.stamp // SECOND for _, message in recording.messages()] == STEPPED

    chain = Chain([(path, recording)])
    steady = np.array([message.stamp for _, message in chain.messages()])
    assert (steady // SECOND).tolist() == list(range(100, 108))
    assert (chain.as_recorded(steady) // SECOND).tolist() == STEPPED


@pytest.mark.parametrize("form", ["bag", "db3", "mcap"])
def test_a_bag_that_was_written_topic_by_topic_is_still_played_by_time(tmp_path, form):
    messages = [(topic, second) for topic in ("/odom", "/other") for second in (1, 2, 3)]
    bag = open_recording(write_bag(tmp_path / ("a.bag" if form == "bag" else "a"), form, messages), {"wheels": "/odom"})
    assert [raw.received // SECOND for raw in bag.file.read()] == [1, 1, 2, 2, 3, 3]


def test_a_message_from_before_the_step_and_one_wild_stamp_keep_their_places():
    clock = SteadyClock()
    played = [("a", 100), ("b", 100), ("a", 101), ("a", 50), ("b", 102), ("a", 51), ("b", 51), ("a", 0), ("a", 53)]
    steady = [clock.steady(stream, second * SECOND) // SECOND for stream, second in played]
    assert steady == [100, 100, 101, 102, 102, 103, 103, 104, 105]
