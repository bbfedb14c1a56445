import pickle

from wayfix.core.errors import InputError


def test_an_input_error_comes_back_whole_from_another_process():
    error = pickle.loads(pickle.dumps(InputError("map.yaml", "it is empty", "Save it again.", "line 1")))
    assert (type(error), str(error)) == (InputError, "map.yaml, line 1: it is empty. Save it again.")
