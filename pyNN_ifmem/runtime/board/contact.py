"""A board as all runs of one simulation know it: its addresses, its clocks and its biases."""

import numpy as np

from ..._util.arrays import Bools
from ...chips import Chip
from ...exceptions import WarnOnce, counted
from . import wall
from .bias_files import path_of, write_biases
from .discovery import Ping, Rig, discover_rig
from .link import BlindLink, EchoLink, Link
from .settings import Board, codec_for

BIAS_SETTLING = 100.0  # ms; assumed
NOTABLE_SLIP = 2.0  # ms
MANY_STALE = 200  # events in one run; a restart leaks only a few


class Contact:
    """Programs a board, measures it once, and opens a link to it for each run."""

    def __init__(self, board: Board, chip: Chip, warn: WarnOnce):
        self.board, self.warn = board, warn
        self.codec = codec_for(board, chip)
        self.rig: Rig | None = None
        self.biases: list[dict[str, float]] = []
        self.is_running = False

    def program(self, biases: list[dict[str, float]]) -> None:
        """Give each chip its biases, and wait for them to settle if they have changed."""
        self._require_idle()
        board = self.board
        for index, own in enumerate(biases):
            if board.bias_file is not None:
                write_biases(path_of(board.bias_file, index), self.codec.chip, own)
            if board.program:
                board.program(index, dict(own))
        if biases != self.biases and not board.server:  # a server's hold takes as long
            wall.sleep(BIAS_SETTLING)
        self.biases = biases

    def discover(self, ping: Ping | None) -> None:
        """Measure the board's echo and clocks unless they are known, and warn if in doubt."""
        self.rig = self.rig or discover_rig(self.board, self.codec, ping)
        if self.rig.doubt:
            clocks = self.rig.clocks[0]
            settings = "tick_out, tick_in"
            if self.board.server:
                settings += " and server_ticks"
            self.warn(
                "clocks",
                f"The clocks of the board at {self.board.address} are uncertain: {self.rig.doubt}. "
                f"A time word is taken as {clocks.word_out * 1e6:.4g} ns out and "
                f"{clocks.word_in * 1e6:.4g} ns in. Try `ifmem probe`, and set {settings} in "
                "Board(...).",
            )

    def _require_idle(self) -> None:
        if self.is_running:
            raise RuntimeError(
                f"The board at {self.board.address} is in the middle of a run, and cannot start "
                "another. Calibrate and measure between runs, and not in a callback."
            )

    def open(self, is_neuron: Bools, length: float) -> Link:
        """Return a link for a run of `length` ms. Give it to close() afterwards."""
        assert self.rig
        self._require_idle()
        kind = EchoLink if self.rig.echoes else BlindLink
        link = kind(self.board, self.codec, self.rig, is_neuron=is_neuron, length=length)
        self.is_running = True
        return link

    def close(self, link: Link) -> None:
        """Stop the board."""
        self.is_running = False
        link.close()

    def warn_of(self, link: Link) -> None:
        """Warn of whatever went wrong with the timing or the channels during a run."""
        counts = link.counts
        if isinstance(link, EchoLink) and link.is_mistimed:
            self.warn(
                "pace",
                f"A ms that is sent to the board reads as {link.pace:.4g} ms on its return, so "
                "spike times are off. Leave tick_out, tick_in and server_ticks out of Board(...), "
                "to have them measured.",
            )
        elif link.slip > NOTABLE_SLIP or counts["in gaps"]:
            self.warn(
                "slip",
                f"The host fell behind, or the link stalled, and the board went without input for "
                f"{link.slip:.3g} ms in all. Those gaps, and {counted(counts['in gaps'], 'spike')} "
                "in them, are left out. Use longer delays or lower rates, or with callbacks a "
                "longer Board(..., lag=...).",
            )
        if counts["late"]:
            self.warn(
                "late",
                f"The board or its server stalled: {counted(counts['late'], 'spike')} came too "
                "late, and are left out. Give Board(...) a longer timeout.",
            )
        if counts["stale"] > MANY_STALE:
            self.warn(
                "stale",
                f"{counts['stale']} events had times outside the run, and were ignored. Check the "
                "ticks with `ifmem probe`, and that no other program holds the device open.",
            )
        if not isinstance(link, EchoLink):
            return
        for chip in np.flatnonzero((link.n_sent > 0) & (link.n_echoed == 0)).tolist():
            self.warn(
                ("unheard", chip),
                f"None of the {link.n_sent[chip]} events for chip {chip} came back on channel "
                f"{self.codec.receives[chip]}, though the beats did. A ring with a mapper discards "
                "channel 4. Use other slots, such as Board(..., slots=(1, 2)).",
            )
