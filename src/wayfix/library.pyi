from .console.node import Console as Console
from .core import se2 as se2, se3 as se3
from .core.arrays import Floats as Floats
from .core.errors import DeviceError as DeviceError
from .core.files.writing import time_name as time_name
from .core.messages import (
    SECOND as SECOND,
    Changes as Changes,
    Health as Health,
    Message as Message,
    NewMap as NewMap,
    Particles as Particles,
    PictureMatches as PictureMatches,
)
from .core.reliability import BELIEVED as BELIEVED, expected_error as expected_error
from .core.robot import Mount as Mount
from .estimation.arbiters.fusion import Fusion as Fusion, FusionSettings as FusionSettings
from .estimation.arbiters.switch import Switch as Switch, SwitchSettings as SwitchSettings
from .estimation.odometry.gate import Gate as Gate, GateSettings as GateSettings
from .estimation.odometry.gyro import Gyro as Gyro
from .estimation.odometry.noise import OdometryNoise as OdometryNoise
from .estimation.odometry.odometer import Moment as Moment
from .estimation.odometry.track import OdometryTrack as OdometryTrack
from .estimation.odometry.watch import CalibrationWatch as CalibrationWatch
from .estimation.smoother import Smoother as Smoother, SmootherSettings as SmootherSettings
from .io.devices.beacons import decode_reading as decode_reading
from .io.devices.camera import open_camera as open_camera
from .io.devices.lasers import LaserSettings as LaserSettings, laser_scans as laser_scans
from .io.devices.lines import LineSettings as LineSettings, listen as listen, obstacle_on as obstacle_on
from .io.devices.port import why_not as why_not
from .io.devices.wheels import WheelDecoder as WheelDecoder, WheelSettings as WheelSettings
from .io.recordings.excerpt import excerpt as excerpt
from .io.recordings.formats import open_recording as open_recording
from .io.recordings.live import LiveRecording as LiveRecording
from .io.recordings.mcap_writer import McapWriter as McapWriter
from .io.recordings.nmea_log import read_fixes as read_fixes
from .io.recordings.recording import Recording as Recording
from .io.recordings.transcript import Transcript as Transcript
from .io.results.changes import ChangeWriter as ChangeWriter
from .io.results.events import EventWriter as EventWriter
from .io.results.folders import LiveFolder as LiveFolder
from .io.results.matches import MatchSheet as MatchSheet
from .io.results.poses import PoseWriter as PoseWriter
from .io.results.smooth import SmoothWriter as SmoothWriter
from .io.results.votes import VoteWriter as VoteWriter
from .io.viewer import Canvas as Canvas, load_rerun as load_rerun
from .runtime.drivers.camera import (
    CameraSettings as CameraSettings,
    camera_frames as camera_frames,
    camera_name as camera_name,
    camera_obstacle as camera_obstacle,
)
from .runtime.drivers.driver import Driver as Driver, DriverSettings as DriverSettings
from .runtime.drivers.source import Source as Source, SourceSettings as SourceSettings
from .runtime.drivers.zed import ZedDriver as ZedDriver
from .runtime.groups.group import Group as Group
from .runtime.operators.arbiter import Arbiter as Arbiter
from .runtime.operators.laser_localizer import LaserLocalizer as LaserLocalizer
from .runtime.operators.marker_operator import MarkerOperator as MarkerOperator
from .runtime.operators.searching_localizer import SearchingLocalizer as SearchingLocalizer
from .runtime.ros.node import Ros2Node as Ros2Node
from .sensors.cameras.calibration import MARK as MARK, RGBD as RGBD, Rectifier as Rectifier
from .sensors.cameras.depth import left_eye as left_eye, to_rgbd as to_rgbd
from .sensors.cameras.lens import read_lens as read_lens
from .sensors.cameras.pinhole import Pinhole as Pinhole, optical_to_base as optical_to_base, to_grey as to_grey
from .sensors.cameras.rgbd import RgbdFrames as RgbdFrames, with_lens as with_lens
from .sensors.cameras.sift import find_sift as find_sift, rooted as rooted
from .sensors.clouds.messages import CLOUD as CLOUD, Terrain as Terrain, drift_between as drift_between
from .sensors.clouds.odometry import CloudOdometry as CloudOdometry
from .sensors.clouds.settings import CloudOdometrySettings as CloudOdometrySettings
from .sensors.corners.edges import EdgeSettings as EdgeSettings, find_edges as find_edges
from .sensors.corners.refinement import (
    CornerRefinement as CornerRefinement,
    RefinementSettings as RefinementSettings,
    moved as moved,
)
from .sensors.gnss.fixes import USUAL_UERE as USUAL_UERE, MapProjection as MapProjection
from .sensors.gnss.nmea import NmeaDecoder as NmeaDecoder
from .sensors.keyframes.display import picture_matches as picture_matches
from .sensors.keyframes.localizer import VisualMap as VisualMap, VisualMapSettings as VisualMapSettings
from .sensors.keyframes.view import CameraView as CameraView
from .sensors.keyframes.warm_up import warm_up_visual_map as warm_up_visual_map
from .sensors.landmarks.features import (
    find_features as find_features,
    place as place,
    polar as polar,
    spread_out as spread_out,
)
from .sensors.landmarks.mcl import LandmarkMcl as LandmarkMcl, LandmarkSettings as LandmarkSettings
from .sensors.landmarks.prediction import Follower as Follower
from .sensors.landmarks.readings import Register as Register, impossibility as impossibility
from .sensors.laser.beams import to_beams as to_beams
from .sensors.laser.crowd import mark_people as mark_people
from .sensors.laser.dlm import Dlm as Dlm, DlmSettings as DlmSettings
from .sensors.laser.mcl import Mcl as Mcl, MclSettings as MclSettings
from .sensors.laser.odometry import LaserOdometry as LaserOdometry, LaserOdometrySettings as LaserOdometrySettings
from .sensors.laser.slices import slice_cloud as slice_cloud
from .sensors.ndt.clouds import depth_points as depth_points, lidar_points as lidar_points
from .sensors.ndt.matching import Matcher as Matcher
from .sensors.ndt.rating import evidence_of as evidence_of
from .sensors.overhead.mark import MarkSettings as MarkSettings, Sighting as Sighting, find_marks as find_marks
from .sensors.overhead.view import View as View, calibrate as calibrate
from .sensors.people.detector import (
    PeopleDetector as PeopleDetector,
    PeopleSettings as PeopleSettings,
    locate_boxes as locate_boxes,
)
from .sensors.places.recognition import Recogniser as Recogniser
from .sensors.stereo.odometry import StereoVo as StereoVo, StereoVoSettings as StereoVoSettings, warm_up as warm_up
from .sensors.stereo.prior import WheelSteps as WheelSteps
from .sensors.stereo.rgbd import RgbdVo as RgbdVo, warm_up_rgbd as warm_up_rgbd
from .simulation.scenario import MAX_PEOPLE as MAX_PEOPLE, load_scenario as load_scenario
from .simulation.simulation import KINDS as KINDS, Simulation as Simulation
from .site.corners import CornerMap as CornerMap
from .site.state import (
    REQUEST as REQUEST,
    SAVED as SAVED,
    PoseFile as PoseFile,
    fingerprint as fingerprint,
    read_pose_file as read_pose_file,
    site_fingerprints as site_fingerprints,
    write_pose_file as write_pose_file,
)
