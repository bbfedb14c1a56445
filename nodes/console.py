"""Serves the page and the HTTP interface, maps a site that has no map yet, and keeps the black box. Not in replays."""

from wayfix.library import Console


class Operator(Console):
    pass


if __name__ == "__main__":
    Operator.run()
