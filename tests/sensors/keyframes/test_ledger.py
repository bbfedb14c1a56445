import numpy as np

from wayfix.sensors.keyframes.ledger import CONFIRMED_LOG_ODDS, GIVEN_LOG_ODDS, Ledger
from wayfix.sensors.keyframes.support import Tally

WALL = np.array([0.0, 1.0, 0.0])
FLOOR = np.array([0.0, 0.0, 1.0])


def drive(ledger, tally_of, steps=40, motion=0.2, first_spot=0):
    """Ten spots are in view, and one is new after each step that moves."""
    for step in range(steps):
        first = first_spot + step * (motion > 0)
        ledger.move(motion, is_borne_out=True)
        ledger.add({spot: tally_of(spot) for spot in range(first, first + 10)}, step / 5)
    return ledger.log_odds


def explained(spot):
    return Tally(3, 1, WALL if spot % 2 else FLOOR)


def test_new_views_of_several_surfaces_confirm_a_pose():
    assert drive(Ledger(0.0), explained) > 2 * CONFIRMED_LOG_ODDS


def test_one_view_does_not_however_long_it_lasts():
    assert 0 < drive(Ledger(0.0), explained, motion=0.0) < CONFIRMED_LOG_ODDS


def test_one_brick_wall_does_not_however_long_it_is():
    assert 0 < drive(Ledger(0.0), lambda _: Tally(4, 0, WALL)) < CONFIRMED_LOG_ODDS


def test_a_repeated_poster_among_missing_things_refutes_it():
    assert drive(Ledger(0.0), lambda spot: explained(spot) if spot % 4 == 0 else Tally(0, 3, FLOOR)) < -5


def test_a_confirmed_pose_fades_unseen_and_falls_where_the_map_is_not_found():
    ledger = Ledger(0.0)
    drive(ledger, explained)
    ledger.move(50.0, is_borne_out=False)
    assert ledger.log_odds == GIVEN_LOG_ODDS
    assert drive(ledger, lambda _: Tally(0, 3, WALL), steps=1, first_spot=100) < 0
