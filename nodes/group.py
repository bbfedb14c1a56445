"""Runs several operators or drivers in one process, to save memory and time. `wayfix pack` writes its nodes."""

from wayfix.library import Group


class Operator(Group):
    pass


if __name__ == "__main__":
    Operator.run()
