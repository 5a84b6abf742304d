"""The queues of the chips' input buses. This file is compiled once for each kind of processor."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from .bus cimport (
    EVENTS, FREE_AT, LONGEST_WAIT, Arrival, Bucket, Buses, Volley, empty, take_turn, turn_at,
)
from .dpi_batches cimport DpiBatch, add_to_batch, work_out
from .lanes cimport WIDTH, load, store
from .neurons cimport LANES
from .paths cimport BUS_BATCHES, DPI_BATCHES
from .processor cimport out_of_line

cdef enum:
    FEW_VOLLEYS = 4  # of a step; a bucket that has room for any has room for so many
    MOST_LISTED = 128  # volleys that are added to the ring in one loop


cdef inline void add_events(double* row, const Arrival* event, const Arrival* end) noexcept nogil:
    while event < end:
        row[event.slot] += event.amount
        event += 1


cdef inline void add_volley(double* row, const Volley* volley) noexcept nogil:
    """Add a volley's events to a row of the ring, as vectors if it has a dense form."""
    cdef const double* amounts = volley.dense
    cdef const int32_t* blocks = volley.blocks
    cdef double* place
    cdef int i, part
    if amounts == NULL:
        add_events(row, volley.arrivals, volley.arrivals + volley.size)
        return
    for i in range(volley.n_blocks):
        for part in range(<int>LANES // WIDTH):
            place = row + blocks[i] + part * WIDTH
            store(place, load(place) + load(amounts))
            amounts += WIDTH


cdef inline void add_bucket(double* row, const Bucket* bucket) noexcept nogil:
    """Add all of a step's events to its row of the ring, in the order in which they came."""
    cdef Py_ssize_t i, done = 0
    for i in range(bucket.n_bookings):
        add_events(row, bucket.arrivals + done, bucket.arrivals + bucket.bookings[i].after)
        done = bucket.bookings[i].after
        add_volley(row, bucket.bookings[i].volley)
    add_events(row, bucket.arrivals + done, bucket.arrivals + bucket.size)


@cython.final
cdef class QueuedBuses(Buses):
    """Buses whose input events take turns, and pass through the full DPIs if there are any."""

    cdef DpiBatch batch  # empty between calls of serve()

    cdef void serve(self, int64_t until) noexcept nogil:
        # The latest step comes again: a synapse with no dendritic delay may have added to it.
        cdef int64_t step = max(self.outbox.served, 0)
        cdef bint may_batch = (
            self.inputs.shape[0] == 1 and self.dpis is None and self.paths.allowed[<int>BUS_BATCHES]
        )
        if step > until:
            return
        while may_batch and step <= until:
            if self.outbox.buckets[step & self.outbox.mask].bookings == NULL:  # no volleys come
                break
            step = self.serve_quiet_steps(step, min(until + 1, self.waiting.next_step))
            if step > until or self.outbox.buckets[step & self.outbox.mask].size:
                break  # single events seldom come alone
            self.serve_step(step, may_batch=True)
            step += 1
        while step <= until:
            self.serve_step(step, may_batch)
            step += 1
        self.outbox.served = until
        if self.batch.size:
            self.finish_batch()

    cdef inline int64_t serve_quiet_steps(self, int64_t step, int64_t end) noexcept nogil:
        """Serve steps that have only a few volleys, all of which get their turn within the step.

        Return the first step that is not served. This is `serve_step` with no branch on the number
        of volleys, which the processor could not predict.
        """
        cdef const Volley* volleys[MOST_LISTED + FEW_VOLLEYS]
        cdef double* rows[MOST_LISTED + FEW_VOLLEYS]
        cdef double* account = &self.inputs[0, 0]
        cdef double free_at = account[<int>FREE_AT], longest_wait = account[<int>LONGEST_WAIT]
        cdef double now, start, has_any, cost = self.cost
        cdef Py_ssize_t i, n_listed = 0, n_events = 0
        cdef Bucket* bucket
        while step < end and n_listed < MOST_LISTED:
            bucket, now = &self.outbox.buckets[step & self.outbox.mask], step
            has_any = min(bucket.n_bookings, 1)
            start = max(free_at, now) + (bucket.in_volleys - 1) * cost
            if bucket.size or bucket.bookings == NULL or bucket.n_bookings > FEW_VOLLEYS:
                break
            if start * has_any >= now + 1.0 - 1e-6:
                break
            free_at = max(free_at, (start + cost) * has_any)
            longest_wait = max(longest_wait, (start - now) * has_any)
            for i in range(<int>FEW_VOLLEYS):
                volleys[n_listed + i] = bucket.bookings[i].volley
                rows[n_listed + i] = &self.ring.amounts[step & self.ring.mask, 0]
            n_listed += bucket.n_bookings
            n_events += bucket.in_volleys
            empty(bucket)
            step += 1
        if n_listed:
            self.paths.taken[<int>BUS_BATCHES] = True
            account[<int>FREE_AT], account[<int>LONGEST_WAIT] = free_at, longest_wait
            account[<int>EVENTS] += n_events
        for i in range(n_listed):
            add_volley(rows[i], volleys[i])
        return step

    cdef inline void serve_step(self, int64_t step, bint may_batch) noexcept nogil:
        """Pass the events that get their turn in this step into the ring."""
        cdef Bucket* bucket = &self.outbox.buckets[step & self.outbox.mask]
        cdef Py_ssize_t size = bucket.size + bucket.in_volleys
        if size == 0 and self.waiting.next_step > step:
            return
        cdef double* row = &self.ring.amounts[step & self.ring.mask, 0]
        cdef double start = INFINITY
        if self.waiting.next_step <= step:
            self.serve_waiting(row, step)
        if size == 0:
            return
        if may_batch:
            start = max(self.inputs[0, <int>FREE_AT], <double>step) + (size - 1) * self.cost
        if start < step + 1.0 - 1e-6:  # all get their turn within the step
            self.paths.taken[<int>BUS_BATCHES] = True
            take_turn(&self.inputs[0, 0], step, start, cost=self.cost, count=size)
            add_bucket(row, bucket)
        else:
            self.serve_in_turn(row, bucket, step)
        empty(bucket)

    cdef out_of_line serve_waiting(self, double* row, int64_t step) noexcept nogil:
        """Pass on the events of earlier steps whose turn has come."""
        cdef Arrival event
        while self.waiting.next_step <= step:
            event.amount = self.waiting.entries[0].amount
            event.slot = self.waiting.pop()
            if self.dpis is None:
                row[event.slot] += event.amount
            else:
                self.pass_through_dpi(row, event, step)

    cdef out_of_line serve_in_turn(
        self, double* row, const Bucket* bucket, int64_t step
    ) noexcept nogil:
        """Give each of a step's events its turn, in the order in which they came."""
        cdef Py_ssize_t i, done = 0
        cdef const Volley* volley
        for i in range(bucket.n_bookings):
            if done < bucket.bookings[i].after:
                self.serve_events(
                    row, bucket.arrivals + done, bucket.arrivals + bucket.bookings[i].after, step
                )
            done, volley = bucket.bookings[i].after, bucket.bookings[i].volley
            self.serve_events(row, volley.arrivals, volley.arrivals + volley.size, step)
        if done < bucket.size:
            self.serve_events(row, bucket.arrivals + done, bucket.arrivals + bucket.size, step)

    cdef void serve_events(
        self, double* row, const Arrival* event, const Arrival* end, int64_t step
    ) noexcept nogil:
        if self.dpis is None:
            self.take_turns(row, event, end, step=step, to_dpis=False)
        else:
            self.take_turns(row, event, end, step=step, to_dpis=True)

    cdef inline void take_turns(
        self, double* row, const Arrival* event, const Arrival* end, int64_t step, bint to_dpis
    ) noexcept nogil:
        """Give events their turns. Those that get none in this step wait.

        An account is written once for each run of events that go to its chip.
        """
        cdef const int32_t* chip_of_slot = &self.chip_of_slot[0]
        cdef double now = step, cost = self.cost, next_step = now + 1.0 - 1e-6, start, free_at
        cdef const Arrival* first
        cdef double* account
        cdef int32_t chip
        while event < end:
            first, chip = event, chip_of_slot[event.slot]
            if to_dpis and chip < 0:  # hard-wired
                self.pass_through_dpi(row, event[0], step)
                event += 1
                continue
            account = &self.inputs[chip, 0]
            free_at = max(account[<int>FREE_AT], now)
            while True:
                start, free_at = free_at, free_at + cost
                if cython.unlikely(start >= next_step):
                    self.waiting.push(max(turn_at(start), step + 1), event.slot, event.amount)
                elif to_dpis:
                    self.pass_through_dpi(row, event[0], step)
                else:
                    row[event.slot] += event.amount
                event += 1
                if event == end or chip_of_slot[event.slot] != chip:
                    break
            take_turn(account, now, start, cost=cost, count=event - first)

    cdef inline void pass_through_dpi(
        self, double* row, Arrival event, int64_t step
    ) noexcept nogil:
        """Give an event to its circuit, at once or as part of the batch."""
        if not self.paths.allowed[<int>DPI_BATCHES]:
            self.dpis.receive(row, event, step)
            return
        while not add_to_batch(self.dpis, &self.batch, row, event=event, step=step):
            self.finish_batch()

    cdef out_of_line finish_batch(self) noexcept nogil:
        self.paths.taken[<int>DPI_BATCHES] = True
        work_out(self.dpis, &self.batch)
