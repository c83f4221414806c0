"""Ready-made structures that mesh themselves."""

from macro_models.beam import cantilever
from macro_models.cook import cooks_membrane
from macro_models.notched import notched_bar
from macro_models.plate import plate_with_hole
from macro_models.tension import tension_specimen
from macro_models.tube import thick_tube

__all__ = [
    "cantilever",
    "cooks_membrane",
    "notched_bar",
    "plate_with_hole",
    "tension_specimen",
    "thick_tube",
]
