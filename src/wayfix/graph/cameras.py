"""Wiring the whole graph for the cameras that a robot has."""

from wayfix.graph.dataflow import Dataflow

RGBD_DRIVER = "rgbd"
RGBD_VO = "rgbd_vo"
STEREO_DEPTH = "stereo_depth"
VISUAL_MAP = "visual_map"
RGBD_PORTS = "colour", "depth"


def wire_cameras(dataflow: Dataflow, *, has_stereo: bool, has_rgbd: bool, has_laser: bool) -> None:
    """Give `visual_map` and `markers` one camera, and the gate an RGB-D one's odometry if it has nothing better."""
    visual_map = dataflow.find(VISUAL_MAP)
    if visual_map and has_stereo:
        for port in RGBD_PORTS:
            visual_map.inputs.pop(port, None)
    markers = dataflow.find("markers")
    if markers and has_stereo:
        markers.inputs.pop("colour", None)
    rgbd_vo = dataflow.find(RGBD_VO)
    gate = dataflow.find("odometry_gate")
    if rgbd_vo and gate and has_rgbd and not (has_stereo or has_laser):
        gate.rewire("vision", rgbd_vo.id, "motion")
    elif rgbd_vo:
        dataflow.remove(rgbd_vo)


def take_depth_from_stereo(dataflow: Dataflow, *, but_for: tuple[str, ...] = ()) -> None:
    """Feed the operators that take an RGB-D camera's pictures from `stereo_depth` instead."""
    for listener, port, output in dataflow.listeners(dataflow.node(RGBD_DRIVER, "")):
        if output in RGBD_PORTS and listener.id not in ("recorder", "console", *but_for):
            listener.rewire(port, STEREO_DEPTH, output)
