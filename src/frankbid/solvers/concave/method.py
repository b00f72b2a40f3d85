"""What a method must do: get nearer to the optimum. It need not know when to stop."""

from abc import ABC, abstractmethod
from typing import ClassVar

from frankbid.solvers.concave.program import Point, Program
from frankbid.support.control import Control


class Method(ABC):
    """One instance serves one solve, so it may keep its momentum from call to call."""

    name: ClassVar[str]
    """For the log and for `Solution.method`."""

    def __init__(self, program: Program, control: Control) -> None:
        self.program, self.control = program, control
        self.rounds = 0
        """The passes over the items so far, which `advance` adds to."""

    @abstractmethod
    def advance(self, point: Point, aim: float) -> Point | None:
        """Work towards a gap of `aim`, and return the point reached, evaluated by the program.

        A call may stop short, and is then repeated. It must be brief or call `control.check`, and
        must read no clock. None means that the method does not apply, and the next one is tried.
        """
