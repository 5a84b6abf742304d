"""The simulation loop: one call runs a whole network without the GIL.

Time moves in three strides. Sources produce an *epoch* of spikes at once, and Ctrl-C is looked
for between epochs. Neurons run a *window* ahead, which is short enough that no spike inside it
can reach them. Spikes are then routed *step* by step in a fixed order. Neither the epochs nor
the windows leave a trace in the result, so it does not depend on how a run is split.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, int64_t, uint64_t
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from .bus cimport Buses
from .currents cimport Injector
from .events cimport NEVER, InputRing
from .neurons cimport LANES, LEAKY, Firings, NeuronGroup, Window
from .paths cimport DELIVERY_BY_THREADS, THREADS, TILES, WINDOWS
from .probes cimport Probe
from .processor cimport flush_denormals, lowest_set_bit, restore_denormals
from .routing cimport LEAVING, Objects, SpikeRouter, prefetch_routes, route, route_sources
from .synapses cimport Pathway
from .team cimport LARGEST_TEAM, Team, team_start, team_stop, team_work
from .tiles cimport PITCH, TILE, Tiles

from .interrupts import Postponement, waiting

cpdef enum:
    LONGEST_EPOCH = 4095  # steps; two digits of the radix sort

cdef enum:  # the spikes of a step whose waits for memory are overlapped
    FEW_SPIKES = 4
    PREFETCHED = 32
    PREFETCHED_IN_WINDOW = 128

cdef Py_ssize_t CACHED_BLOCKS = 64  # below this, a network's synapses stay in the cache
cdef Py_ssize_t SMALLEST_SHARE = 64  # blocks that are worth a thread
cdef int64_t LEAST_WORK = 50_000  # block steps that are worth starting one
cdef Py_ssize_t LARGE_RING = 10 << 20  # bytes, from which tiles are faster
cdef int64_t LONG_WINDOW = 8  # steps, above which one more hardly matters
cdef double RESPONSE_TIME = 0.02  # s between looks at Ctrl-C


cdef double seconds() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec + 1e-9 * now.tv_nsec


cdef inline void append_firings(Firings whole, Firings share) noexcept nogil:
    """Move a thread's firings to the end of the whole. In the threads' order, cells stay sorted."""
    cdef int offset, i
    whole.busy |= share.busy
    while share.busy:
        offset = lowest_set_bit(share.busy)
        for i in range(share.counts[offset]):
            whole.cells[offset, whole.counts[offset] + i] = share.cells[offset, i]
        whole.counts[offset] += share.counts[offset]
        share.counts[offset] = 0
        share.busy &= share.busy - 1


cdef void advance_share(void* engine, int member) noexcept nogil:
    """Do one thread's work in a window: deliver its pending input, and integrate its neurons."""
    if (<Engine>engine).tiles is None:
        (<Engine>engine).deliver_share(member)
    (<Engine>engine).advance_member(member)


@cython.final
cdef class Engine(SpikeRouter):
    """Owns the clock, and takes turns between integrating neurons and routing their spikes."""

    cdef public int64_t now
    cdef readonly list failures  # what rules in Python have raised
    cdef public bint runs_python  # whether a pathway calls a rule that may fail
    cdef public Buses buses
    cdef public int64_t n_spikes  # of neurons
    cdef public int64_t noise_interval  # steps between kicks; 0 for no noise
    cdef public uint64_t noise_seed
    cdef int64_t next_pause  # the next step at which something must be sampled or changed
    cdef bint jumps  # whether any input moves v at once
    cdef Objects groups, probes
    cdef Injector injector
    cdef Tiles tiles  # while a run uses them
    cdef Tiles spare_tiles  # kept between runs, so that a short one can afford them too
    cdef Firings firings
    cdef Objects shares  # the Firings of each thread; the first are those above
    cdef Team team
    cdef public int threads
    cdef Py_ssize_t n_blocks
    cdef Window span  # the window that is being integrated
    cdef int64_t window, lookahead, epoch, longest_epoch  # steps
    cdef int64_t next_sample

    def __init__(self, paths=None):
        super().__init__(paths)
        self.failures = []
        self.threads = 1

    def connect(self, groups, n_neurons, pathways, first_route, routes, window, lookahead, jumps):
        """Take the neurons and the synapses.

        first_route   (n_cells + 1,), read: where each cell's routes begin
        routes        (n_routes, 4), read: a pathway's number, a side, a terminal and a lag
        window        steps that neurons may be integrated before their spikes are routed
        lookahead     steps that synapses may run ahead of the neurons, which lengthens the
                      windows; no neuron's spike may reach a synapse sooner
        jumps         whether any input moves v at once
        """
        if not self.paths.allows(WINDOWS):
            window, lookahead = 1, 0
        threads = self.threads if self.paths.allows(THREADS) else 1
        self.spare_tiles = None
        self.groups = Objects(groups, NeuronGroup)
        self.n_blocks = sum([(<NeuronGroup>group).state.shape[0] for group in groups])
        size = max(min(threads, self.n_blocks // SMALLEST_SHARE, <int>LARGEST_TEAM), 1)
        shares = [Firings(n_neurons) for _ in range(size)]
        self.firings = shares[0]
        self.shares = Objects(shares, Firings)
        self.take_routes(pathways, first_route, routes)
        self.window = window
        self.lookahead = lookahead
        self.jumps = jumps
        self.epoch = window

    def first_blocks(self):
        """Return the first block of each thread's share, counted through all groups."""
        return [self.n_blocks * i // self.shares.size for i in range(self.shares.size)]

    def run(
        self, int64_t stop, sources, Injector injector not None, probes, logged,
        int64_t longest_epoch,
    ):
        """Advance to step `stop`. After an exception or a signal, `now` says how far it got.

        logged          (n_cells,), read: nonzero for the cells whose spikes go into `log`
        longest_epoch   steps
        """
        cdef unsigned mode
        cdef int size
        cdef int64_t start = self.now
        self.take_sources(sources, logged, self.now, stop)
        self.probes = Objects(probes, Probe)
        self.injector = injector
        self.longest_epoch = longest_epoch
        self.next_sample = self.now
        self.span.seed, self.span.kick_interval = self.noise_seed, self.noise_interval
        self.span.next_kick = NEVER
        if self.noise_interval:
            self.span.next_kick = self.now - self.now % self.noise_interval
        size = self.team_size(stop - start)
        if stop > start:
            self.choose_inputs()
        postponement = Postponement(self.failures) if self.runs_python else None
        try:
            with nogil:
                mode = flush_denormals()
                team_start(&self.team, size, advance_share, <void*>self)
                # Counts are delivered at once, and would overtake the pending spikes.
                self.shares_out = (
                    1 < self.team.size == self.shares.size and not self.counted.size
                    and self.tiles is None and self.paths.allowed[<int>DELIVERY_BY_THREADS]
                )
                try:
                    self.run_epochs(stop)
                finally:
                    self.deliver_pending()
                    self.shares_out = False
                    if self.tiles is not None:
                        self.tiles.give_to_ring(start, self.now)
                    team_stop(&self.team)
                    self.settle()
                    restore_denormals(mode)
        finally:
            if self.now > start:
                self.note_paths()
            if self.tiles is not None:
                self.use_tiles(None)
            if postponement is not None:
                postponement.end()
                self.raise_failure()

    cdef int team_size(self, int64_t n_steps):
        """Return the number of threads that a run of this length is worth."""
        if n_steps * self.n_blocks <= LEAST_WORK:
            return 1
        if self.counted.size and all(
            [(<NeuronGroup>group).features & LEAKY for group in self.groups.keep_alive]
        ):
            return 1  # moving so much input between cores costs more than these neurons do
        return self.shares.size

    cdef note_paths(self):
        """Note the fast paths that hold for a whole run, once it has taken a step."""
        for group in self.groups.keep_alive:
            (<NeuronGroup>group).note_paths()
        if self.tiles is not None:
            self.paths.taken[<int>TILES] = True

    cdef choose_inputs(self):
        """Tell the kernels where their input is in this run: in the ring, or in tiles."""
        cdef Firings own
        if not self.groups.size:
            return
        cdef InputRing ring = (<NeuronGroup>self.groups.at[0]).ring
        if self.can_use_tiles(ring):
            self.use_tiles(self.tiles_for(ring))
        for own in self.shares.keep_alive:
            own.inputs, own.stride, own.mask = &ring.amounts[0, 0], ring.amounts.shape[1], ring.mask
            if self.tiles is not None:
                own.stride, own.mask = PITCH, self.tiles.small_rings.shape[1] - 1

    cdef bint can_use_tiles(self, InputRing ring):
        """Return whether tiles apply. Those of a ring as wide as a tile are no larger than it."""
        return (
            ring.array.nbytes > LARGE_RING and ring.amounts.shape[1] >= TILE
            and self.paths.allows(TILES)
            and self.buses is None and not self.jumps and not self.counted.size
            and all([(<NeuronGroup>group).channels == 2 for group in self.groups.keep_alive])
            and all([(<Pathway>pathway).is_direct for pathway in self.pathways.keep_alive])
            and all([(<Probe>probe).ring is None for probe in self.probes.keep_alive])
        )

    cdef Tiles tiles_for(self, InputRing ring):
        """Return tiles for this ring, or None if there is no memory for them."""
        if self.spare_tiles is None or self.spare_tiles.array is not ring.array:
            self.spare_tiles = None
            try:
                self.spare_tiles = Tiles(ring.array, self.window + self.lookahead, self.shares.size)
            except MemoryError:
                pass
        return self.spare_tiles

    cdef use_tiles(self, Tiles tiles):
        self.tiles = tiles
        for pathway in self.pathways.keep_alive:
            (<Pathway>pathway).tiles = tiles

    def play(self, const int32_t[::1] cells, const int64_t[::1] steps, logged, int64_t until):
        """Route spikes that happened elsewhere, and then the lagged ones up to step `until`."""
        cdef Py_ssize_t i
        self.logged = logged
        for i in range(cells.shape[0]):
            self.tally[cells[i]] += 1
            route(self, cells[i], steps[i])
        self.route_lagged(until)
        self.settle()
        self.now = until
        self.raise_trouble()

    cdef void settle(self) noexcept nogil:
        """Let every pathway finish what it has put off."""
        cdef Py_ssize_t i
        for i in range(self.pathways.size):
            (<Pathway>self.pathways.at[i]).settle()

    cdef void deliver_pending(self) noexcept nogil:
        """Deliver, on this thread, all that was left for the threads."""
        cdef int share
        for share in range(self.shares.size):
            self.deliver_share(share)
        self.pending.size = 0

    cdef int run_epochs(self, int64_t stop) except -1 nogil:
        """Run to `stop` or to a signal, in epochs whose length keeps Ctrl-C responsive."""
        cdef double began, ended = seconds(), checked = ended
        cdef int64_t until
        while True:
            self.epoch = min(self.epoch, self.longest_epoch)
            until = min(stop, self.now + self.epoch)
            self.schedule_sources(self.now, until)
            route_sources(self, self.now)  # spikes listed for the very moment the run begins
            self.observe()
            while self.now < until:
                self.run_window(until)
            began, ended = ended, seconds()
            if ended - began > RESPONSE_TIME:
                self.epoch = max(self.epoch // 2, 1)
            elif ended - began < RESPONSE_TIME / 4:
                self.epoch *= 2
            if self.now >= stop or self.runs_python or ended - checked > RESPONSE_TIME:
                checked = ended
                with gil:
                    self.raise_trouble()
                    if waiting:
                        return 0
            if self.now >= stop:
                return 0

    cdef raise_failure(self):
        """Raise the first exception of a rule in Python, if there was one."""
        if self.failures:
            first = self.failures[0]
            self.failures.clear()
            raise first

    cdef raise_trouble(self):
        """Raise if a rule has failed, memory has run out, or a signal's handler raises."""
        self.raise_failure()
        if (
            self.log.out_of_memory or self.scratch.out_of_memory or self.pending.out_of_memory
            or self.injector is not None and self.injector.agenda.out_of_memory
            or self.scheduled.out_of_memory or self.agenda.out_of_memory
            or self.buses and (self.buses.outbox.out_of_memory or self.buses.waiting.out_of_memory)
        ):
            raise MemoryError(
                f"Memory ran out at step {self.now} with {self.log.size} spikes recorded, and "
                "some were lost. Record fewer cells, or read with clear=True between runs."
            )
        PyErr_CheckSignals()

    cdef inline void run_window(self, int64_t until) noexcept nogil:
        """Integrate the neurons for one window, at most to `until`, and route their spikes."""
        cdef int64_t step, end = min(until, self.next_pause)
        cdef int64_t ahead = min(self.now + self.lookahead, end)
        cdef Py_ssize_t i
        cdef int offset, count
        cdef bint fetches_by_step
        self.route_until(ahead)
        end = min(end, ahead + self.window)
        # A kick in the last step is left to the next window. Windows then fall in with the kicks,
        # and the processor can predict the length of the kernels' loops.
        if self.noise_interval and end - ahead > LONG_WINDOW and end % self.noise_interval == 1:
            end -= 1
        if self.buses is not None:
            self.buses.serve(end if self.jumps else end - 1)
        while self.span.next_kick < self.now:
            self.span.next_kick += self.noise_interval
        self.span.start, self.span.end = self.now, end
        if end > self.now + 1 and self.n_blocks:
            self.paths.taken[<int>WINDOWS] = True
        if self.team.size == 1 and self.tiles is None:
            self.advance(0, self.n_blocks, self.firings)
        else:
            team_work(&self.team)
            self.pending.size = 0
            for i in range(1, self.team.size):
                self.paths.taken[<int>THREADS] = True
                append_firings(self.firings, <Firings>self.shares.at[i])
        fetches_by_step = not self.shares_out
        if fetches_by_step and self.n_blocks >= CACHED_BLOCKS:
            fetches_by_step = not self.prefetch_window()
        while self.firings.busy:
            offset = lowest_set_bit(self.firings.busy)
            step = self.now + offset + 1
            route_sources(self, step - 1)
            count = self.firings.counts[offset]
            for i in range(count):
                if i % PREFETCHED == 0 and count - i >= FEW_SPIKES and fetches_by_step:
                    prefetch_routes(
                        self, &self.firings.cells[offset, i], min(count - i, PREFETCHED)
                    )
                self.emit(self.firings.cells[offset, i], step)
            self.n_spikes += self.firings.counts[offset]
            self.firings.counts[offset] = 0
            self.firings.busy &= self.firings.busy - 1
        self.now = end
        if end == until or end >= self.next_pause:
            self.route_until(end)
            self.observe()

    cdef bint prefetch_window(self) noexcept nogil:
        """Start to fetch what all the window's spikes need, if they are few; say whether it did."""
        cdef int32_t cells[PREFETCHED_IN_WINDOW]
        cdef uint64_t busy = self.firings.busy
        cdef int offset, i, count = 0
        while busy:
            offset = lowest_set_bit(busy)
            if count + self.firings.counts[offset] > PREFETCHED_IN_WINDOW:
                return False
            for i in range(self.firings.counts[offset]):
                cells[count + i] = self.firings.cells[offset, i]
            count += self.firings.counts[offset]
            busy &= busy - 1
        prefetch_routes(self, cells, count)
        return True

    cdef void advance_member(self, int member) noexcept nogil:
        """Integrate one thread's share of the blocks, or of the tiles."""
        cdef Py_ssize_t tile, size = self.team.size, blocks = TILE // (2 * <int>LANES)
        cdef Py_ssize_t count = self.n_blocks if self.tiles is None else self.tiles.n_tiles
        cdef Py_ssize_t first = count * member // size, end = count * (member + 1) // size
        cdef void* firings = self.shares.at[member]
        if self.tiles is None:
            self.advance(first, end, <Firings>firings)
            return
        for tile in range(first, end):
            (<Firings>firings).inputs = self.tiles.sum_inputs(
                tile, self.now, self.span.end, thread=member
            )
            self.advance(tile * blocks, (tile + 1) * blocks, <Firings>firings)

    cdef inline void advance(
        self, Py_ssize_t first, Py_ssize_t end, Firings firings
    ) noexcept nogil:
        """Integrate a run of blocks, counted through all groups."""
        cdef Py_ssize_t i, size
        firings.start = self.now
        for i in range(self.groups.size):
            size = (<NeuronGroup>self.groups.at[i]).state.shape[0]
            firings.first = max(first, 0) * <int>LANES
            firings.end = min(end * <int>LANES, (<NeuronGroup>self.groups.at[i]).size)
            if firings.first < firings.end:
                (<NeuronGroup>self.groups.at[i]).advance(&self.span, firings)
            first, end = first - size, end - size

    cdef inline void route_until(self, int64_t step) noexcept nogil:
        """Route the sources' spikes and the lagged ones, up to and including this step."""
        route_sources(self, step)
        if self.agenda.next_step <= step:
            self.route_lagged(step)

    cdef inline void observe(self) noexcept nogil:
        """Update the injected currents and take the samples that are due now."""
        cdef Py_ssize_t i
        if self.buses is not None:
            self.buses.serve(self.now)
        if self.injector.next_change <= self.now:
            self.injector.update(self.now)
        if self.next_sample <= self.now:
            self.next_sample = NEVER
            for i in range(self.probes.size):
                if (<Probe>self.probes.at[i]).next_step == self.now:
                    if (<Probe>self.probes.at[i]).ring is not None:
                        self.deliver_pending()
                    (<Probe>self.probes.at[i]).sample()
                self.next_sample = min(self.next_sample, (<Probe>self.probes.at[i]).next_step)
        self.next_pause = min(self.next_sample, self.injector.next_change)

    cdef inline void emit(self, int32_t cell, int64_t step) noexcept nogil:
        """Count a neuron's spike, and route it as soon as its chip's output bus has taken it."""
        cdef int64_t departure = step if self.buses is None else self.buses.depart(cell, step)
        self.tally[cell] += 1
        if departure == step:
            route(self, cell, step)
        else:
            self.agenda.push(departure, <int64_t>LEAVING << 32 | cell, 0.0)
