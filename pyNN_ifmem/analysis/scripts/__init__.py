"""Running a user's script, unmodified, in a process of its own."""

from .launcher import (
    Outcome,
    Recording,
    Result,
    Script,
    ScriptError,
    observe,
    run_script,
    write_job,
)

__all__ = ["Outcome", "Recording", "Result", "Script", "ScriptError", "observe", "run_script",
           "write_job"]  # fmt: skip
