"""Runs several operators in one process, which saves memory and a Dora hop for each wire between them."""

from wayfix.library import Group


class Operator(Group):
    pass


if __name__ == "__main__":
    Operator.run()
