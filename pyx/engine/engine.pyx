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
from .probes cimport Probe
from .processor cimport flush_denormals, lowest_set_bit, restore_denormals
from .routing cimport LEAVING, Objects, SpikeRouter, foresee, route, route_sources
from .synapses cimport Pathway
from .team cimport LARGEST_TEAM, Team, team_start, team_stop, team_work
from .tiles cimport PITCH, TILE, Tiles

from .interrupts import Postponement, waiting

cpdef enum:
    LONGEST_EPOCH = 4095  # steps; two digits of the radix sort

cdef enum:  # the spikes of a step whose waits for memory are overlapped
    FEW_SPIKES = 4
    FORESEEN = 32

cdef Py_ssize_t SMALLEST_SHARE = 64  # blocks that are worth a thread
cdef int64_t LEAST_WORK = 50_000  # block steps that are worth starting one
cdef Py_ssize_t LARGE_RING = 10 << 20  # bytes, from which tiles are faster
cdef double RESPONSE_TIME = 0.02  # s between looks at Ctrl-C


cdef double seconds() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec + 1e-9 * now.tv_nsec


cdef inline void gather(Firings whole, Firings share) noexcept nogil:
    """Shares are appended in the order of their cells, as one thread would have found them."""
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
    if (<Engine>engine).tiles is None:
        (<Engine>engine).deliver_share(member)
    (<Engine>engine).advance_member(member)


@cython.final
cdef class Engine(SpikeRouter):
    """Owns the clock, and takes turns between integrating neurons and routing their spikes."""

    cdef public int64_t now
    cdef readonly list failures
    cdef public bint runs_python  # whether a pathway calls a rule that may fail
    cdef public Buses buses
    cdef public int64_t n_spikes  # of neurons
    cdef public int64_t noise_interval  # steps between kicks; 0 for no noise
    cdef public uint64_t noise_seed
    cdef int64_t next_pause  # the next step at which something must be sampled or changed
    cdef bint jumps
    cdef Objects groups, probes
    cdef Injector injector
    cdef Tiles tiles
    cdef Firings firings
    cdef Objects shares  # the Firings of each thread; the first are those above
    cdef Team team
    cdef public int threads
    cdef Py_ssize_t n_blocks
    cdef Window in_hand
    cdef int64_t window, lookahead, epoch, longest_epoch, next_sample

    def __init__(self):
        super().__init__()
        self.failures = []
        self.threads = 1

    def wire(self, groups, n_neurons, pathways, first_route, routes, window, lookahead, jumps):
        """Take the neurons and synapses; cell i's routes are those from first_route[i] on.

        Where no neuron's spike can reach a synapse in `lookahead` steps or fewer, the synapses
        run that far ahead of the neurons, which makes the windows longer.
        """
        self.groups = Objects(groups, NeuronGroup)
        self.n_blocks = sum([(<NeuronGroup>group).state.shape[0] for group in groups])
        size = max(min(self.threads, self.n_blocks // SMALLEST_SHARE, <int>LARGEST_TEAM), 1)
        shares = [Firings(n_neurons) for _ in range(size)]
        self.firings = shares[0]
        self.shares = Objects(shares, Firings)
        self.take_routes(pathways, first_route, routes)
        self.window = window
        self.lookahead = lookahead
        self.jumps = jumps
        self.epoch = window

    def first_blocks(self):
        """The first block of each thread's share, counted through all groups."""
        return [self.n_blocks * i // self.shares.size for i in range(self.shares.size)]

    def run(
        self, int64_t stop, sources, Injector injector not None, probes, logged,
        int64_t longest_epoch,
    ):
        """Advance to step `stop`. After an exception or a signal, `now` says how far it got."""
        cdef unsigned mode
        cdef int size = self.shares.size if (stop - self.now) * self.n_blocks > LEAST_WORK else 1
        self.take_sources(sources, logged, self.now, stop)
        self.probes = Objects(probes, Probe)
        self.injector = injector
        self.longest_epoch = longest_epoch
        self.next_sample = self.now
        self.in_hand.seed, self.in_hand.kick_interval = self.noise_seed, self.noise_interval
        self.in_hand.next_kick = NEVER
        if self.noise_interval:
            self.in_hand.next_kick = self.now - self.now % self.noise_interval
        if self.crowds.size and all(
            [(<NeuronGroup>group).features & LEAKY for group in self.groups.keep_alive]
        ):
            size = 1  # moving so much input between cores costs more than these neurons do
        self.choose_inputs(stop - self.now)
        postponement = Postponement(self.failures) if self.runs_python else None
        try:
            with nogil:
                mode = flush_denormals()
                team_start(&self.team, size, advance_share, <void*>self)
                # Counts are delivered at once, and would overtake what waits in the bag.
                self.shares_out = (
                    1 < self.team.size == self.shares.size and not self.crowds.size
                    and self.tiles is None
                )
                try:
                    self.run_epochs(stop)
                finally:
                    self.empty_bag()
                    self.shares_out = False
                    if self.tiles is not None:
                        self.tiles.give_to_ring()
                    team_stop(&self.team)
                    self.settle()
                    restore_denormals(mode)
        finally:
            if self.tiles is not None:
                self.use_tiles(None)
            if postponement is not None:
                postponement.end()
                self.raise_failure()

    cdef choose_inputs(self, int64_t n_steps):
        """Tell the kernels where their input is in this run: in the ring, or in tiles."""
        cdef Firings own
        if not self.groups.size:
            return
        cdef InputRing ring = (<NeuronGroup>self.groups.at[0]).ring
        if ring.array.nbytes > LARGE_RING and n_steps > 4 * ring.mask and self.can_use_tiles():
            self.use_tiles(Tiles(ring.array, self.window + self.lookahead, self.shares.size))
        for own in self.shares.keep_alive:
            own.inputs, own.stride, own.mask = &ring.amounts[0, 0], ring.amounts.shape[1], ring.mask
            if self.tiles is not None:
                own.stride, own.mask = PITCH, self.tiles.small_rings.shape[1] - 1

    cdef bint can_use_tiles(self):
        return (
            self.buses is None and not self.jumps and not self.crowds.size
            and all([(<NeuronGroup>group).channels == 2 for group in self.groups.keep_alive])
            and all([(<Pathway>pathway).can_use_tiles for pathway in self.pathways.keep_alive])
            and all([(<Probe>probe).ring is None for probe in self.probes.keep_alive])
        )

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
        cdef Py_ssize_t i
        for i in range(self.pathways.size):
            (<Pathway>self.pathways.at[i]).settle()

    cdef void empty_bag(self) noexcept nogil:
        cdef int share
        for share in range(self.shares.size):
            self.deliver_share(share)
        self.bag.size = 0

    cdef int run_epochs(self, int64_t stop) except -1 nogil:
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
        if self.failures:
            first = self.failures[0]
            self.failures.clear()
            raise first

    cdef raise_trouble(self):
        self.raise_failure()
        if (
            self.log.out_of_memory or self.scratch.out_of_memory or self.bag.out_of_memory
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
        cdef int64_t step, end = min(until, self.next_pause)
        cdef int64_t ahead = min(self.now + self.lookahead, end)
        cdef Py_ssize_t i
        cdef int offset, count
        self.route_until(ahead)
        end = min(end, ahead + self.window)
        if self.buses is not None:
            self.buses.serve(end - 1 + self.jumps)
        while self.in_hand.next_kick < self.now:
            self.in_hand.next_kick += self.noise_interval
        self.in_hand.start, self.in_hand.end = self.now, end
        if self.team.size == 1 and self.tiles is None:
            self.advance(0, self.n_blocks, self.firings)
        else:
            team_work(&self.team)
            self.bag.size = 0
            for i in range(1, self.team.size):
                gather(self.firings, <Firings>self.shares.at[i])
        while self.firings.busy:
            offset = lowest_set_bit(self.firings.busy)
            step = self.now + offset + 1
            route_sources(self, step - 1)
            count = self.firings.counts[offset]
            for i in range(count):
                if i % FORESEEN == 0 and count - i >= FEW_SPIKES and not self.shares_out:
                    foresee(self, &self.firings.cells[offset, i], min(count - i, FORESEEN))
                self.emit(self.firings.cells[offset, i], step)
            self.n_spikes += self.firings.counts[offset]
            self.firings.counts[offset] = 0
            self.firings.busy &= self.firings.busy - 1
        self.now = end
        if end == until or end >= self.next_pause:
            self.route_until(end)
            self.observe()

    cdef void advance_member(self, int member) noexcept nogil:
        cdef Py_ssize_t tile, size = self.team.size, blocks = TILE // (2 * <int>LANES)
        cdef Py_ssize_t count = self.n_blocks if self.tiles is None else self.tiles.n_tiles
        cdef Py_ssize_t first = count * member // size, end = count * (member + 1) // size
        cdef void* firings = self.shares.at[member]
        if self.tiles is None:
            self.advance(first, end, <Firings>firings)
            return
        for tile in range(first, end):
            (<Firings>firings).inputs = self.tiles.pour(tile, self.now, self.in_hand.end, member)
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
                (<NeuronGroup>self.groups.at[i]).advance(&self.in_hand, firings)
            first, end = first - size, end - size

    cdef inline void route_until(self, int64_t step) noexcept nogil:
        route_sources(self, step)
        if self.agenda.next_step <= step:
            self.route_lagged(step)

    cdef inline void observe(self) noexcept nogil:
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
                        self.empty_bag()
                    (<Probe>self.probes.at[i]).sample()
                self.next_sample = min(self.next_sample, (<Probe>self.probes.at[i]).next_step)
        self.next_pause = min(self.next_sample, self.injector.next_change)

    cdef inline void emit(self, int32_t cell, int64_t step) noexcept nogil:
        cdef int64_t departure = step if self.buses is None else self.buses.depart(cell, step)
        self.tally[cell] += 1
        if departure == step:
            route(self, cell, step)
        else:
            self.agenda.push(departure, <int64_t>LEAVING << 32 | cell, 0.0)
