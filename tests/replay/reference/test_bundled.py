"""A run that names no reference borrows that of the bundled scenario for the same record."""

from replay.reference.preparation import bundled_reference
from replay.scenario.schema import load_scenario


def test_the_record_and_not_the_name_chooses_the_bundled_reference():
    renamed = load_scenario("pathfinder").model_copy(update={"reference": None, "name": "a", "folders": ()})
    assert bundled_reference(renamed).name == "NASA's profile"
    assert bundled_reference(load_scenario("spirit", overrides={"name": "pathfinder"})) is None
