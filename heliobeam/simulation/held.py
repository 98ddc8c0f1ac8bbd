"""A controller that does nothing, to compare others with."""

from heliobeam.control.controllers.base import Controller
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.observation import Command
from heliobeam.control.readings import Readings
from heliobeam.twin import Twin


class Held(Controller):
    """Repeats one command, whatever the sky does."""

    def __init__(self, twin: Twin, held: Command) -> None:
        super().__init__(twin)
        self.held = held

    def decide(self, readings: Readings, model: FieldModel) -> Command:
        return self.held
