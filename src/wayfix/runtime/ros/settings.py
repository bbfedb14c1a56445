"""The settings of the `ros2` node."""

import shlex
from typing import Literal

from pydantic import Field, field_validator

from wayfix.core.settings import Settings
from wayfix.io.ros.names import Names, read_arguments

HIGHEST_DOMAIN = 232  # above it, the UDP ports that DDS derives from the domain would pass 65535


class Ros2Settings(Settings):
    transport: Literal["auto", "rclpy", "bridge"] = "auto"
    """`auto` takes rclpy where ROS is installed, and else Dora's bridge."""
    python: str | None = None
    """ROS's Python, if it is not a `python3` on PATH."""
    domain: int | None = Field(None, ge=0, le=HIGHEST_DOMAIN)
    """Instead of ROS_DOMAIN_ID."""
    name: str = "wayfix"
    """The node's name in ROS."""
    namespace: str = "/"
    """Where relative names lie."""
    ros_args: str = ""
    """Such as `-r /tf:=tf`."""
    scan_topic: str = "scan"
    """A LaserScan or a MultiEchoLaserScan; for the output `cloud`, a PointCloud2 or Livox's CustomMsg."""
    scan_timeout: float = Field(0.7, gt=0)
    """Seconds without a scan, after which the laser is taken for dead."""
    odom_topic: str = "odom"
    """A nav_msgs/Odometry, whose two frames are taken for odom and the base."""
    odom_frame: str | None = None
    """Take odometry from tf instead, between this frame and `base_frame`."""
    base_frame: str = "base_link"
    """Used with `odom_frame`."""
    imu_topic: str = "imu"
    """A sensor_msgs/Imu, taken if the output `imu` is wired."""
    map_topic: str = "map"
    """A nav_msgs/OccupancyGrid, taken if the output `map` is wired."""
    publish_map: bool = False
    """Publish the site's grid on `map_topic` instead, for Nav2. On a site with floors it is that of the robot's."""
    first_map_only: bool = False
    """Ignore later maps."""
    map_frame: str = "map"
    """The parent of the transform."""
    transform_tolerance: float = Field(1.0, ge=0)
    """Seconds that the transform is dated ahead by, as AMCL does."""
    tf_broadcast: bool = True
    """Publish the transform."""
    tf_while_lost: bool = True
    """Go on publishing it while the status is `lost`."""
    use_sim_time: bool = False
    """Measure silence, and date diagnostics, by `/clock`."""

    @field_validator("ros_args")
    @classmethod
    def _check_quoting(cls, text: str) -> str:
        """Refuse text that a shell could not split into words."""
        shlex.split(text)
        return text

    def flags(self) -> list[tuple[str, ...]]:
        """Return each flag of `ros_args` by its long name, followed by its values."""
        return read_arguments(shlex.split(self.ros_args))

    def names(self) -> Names:
        """Return what resolves the names of topics and services, given the namespace and the remappings."""
        return Names(self.name, self.namespace, self.flags())
