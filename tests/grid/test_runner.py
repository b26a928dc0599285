import pytest

from stressgrid.grid.runner import Runner, constant, task


def test_results_come_back_under_the_names_of_their_tasks():
    runner = Runner()
    found = runner.run(
        "Testing",
        fetch={"pair": constant([1, 2]), "none": [], "blocks": [constant(3), constant(4)]},
        keep={"kept": [constant(-5)], "shared": constant(-6)},
    )
    assert (found["pair"], found["none"], found["blocks"]) == ([1, 2], [], [3, 4])
    assert runner.fetch("Testing", [task(abs, found["kept"][0]), task(abs, found["shared"])]) == [5, 6]


def test_a_name_cannot_be_both_fetched_and_kept():
    with pytest.raises(ValueError, match="margins"):
        Runner().run("Testing", fetch={"margins": constant(1)}, keep={"margins": constant(2)})
