"""Which floor an arbiter takes the robot to be on."""


class FloorChoice:
    """The floor is the last that the user has told, or that a localizer has changed to. It is empty while unknown."""

    def __init__(self, floor: str) -> None:
        self.floor = floor
        self._said: dict[str, str] = {}

    def hear(self, localizer: str, floor: str) -> bool:
        """Take the floor of a localizer's estimate, and return whether the robot's floor has changed by that.

        One that only goes on saying the same has not noticed the lift. One that gives up a floor which the robot has
        left already says nothing new.
        """
        before = self._said.get(localizer, "")
        self._said[localizer] = floor
        is_news = floor != before and (bool(floor) or before == self.floor)
        if not is_news or floor == self.floor:
            return False
        self.floor = floor
        return True
