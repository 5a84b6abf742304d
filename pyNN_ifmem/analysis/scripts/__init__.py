"""Running a user's script, unmodified, in a process of its own."""

from .jobs import Job, Script, ScriptError
from .launcher import Launcher, launch
from .outcomes import Outcome, Recording
from .results import Result

__all__ = ["Job", "Launcher", "Outcome", "Recording", "Result", "Script", "ScriptError", "launch"]
