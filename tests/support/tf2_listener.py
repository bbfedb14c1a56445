"""For Debian's python3-tf2. Reads tf's links as they came, and asks a real buffer for the latest pose after each."""

import json
import sys
from contextlib import suppress

import rospy
import tf2_py
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3

buffer, poses = tf2_py.BufferCore(rospy.Duration(10)), {}
for stamp, parent, child, translation, rotation in json.load(sys.stdin):
    link = TransformStamped(child_frame_id=child)
    link.header.frame_id, link.header.stamp = parent, rospy.Time(*divmod(stamp, 10**9))
    link.transform.translation, link.transform.rotation = Vector3(*translation), Quaternion(*rotation)
    buffer.set_transform(link, "test")
    with suppress(tf2_py.TransformException):
        found = buffer.lookup_transform_core("map", "base_footprint", rospy.Time(0))
        poses.setdefault(found.header.stamp.to_sec(), (found.transform.translation.x, found.transform.translation.y))
print(json.dumps([(stamp, *position) for stamp, position in poses.items()]))
