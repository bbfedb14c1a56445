"""The settings of the filter over evidence."""

from typing import Literal

from pydantic import Field

from wayfix.estimation.odometry.noise import OdometryNoise


class FilterSettings(OdometryNoise):
    particles: int = Field(2000, ge=50, le=100_000)
    """How many particles."""
    method: Literal["vote", "product", "discounted"] = "vote"
    """The baselines test nothing: `product` counts each reading in full, `discounted` by what is new in it."""
