"""The filter's settings, apart from the filter so that reading them loads no compiler."""

from typing import Literal

from pydantic import Field

from wayfix.odometry.noise import OdometryNoise


class FilterSettings(OdometryNoise):
    particles: int = Field(2000, ge=50, le=100_000)
    """How many particles."""
    method: Literal["vote", "product", "discounted"] = "vote"
    """`product` multiplies every reading in full and untested, as the baseline; `discounted` only shares out repeats."""
