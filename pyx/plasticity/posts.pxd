# A step's postsynaptic spikes, taken together so that their waits for memory overlap.
#
# Where delays differ, each terminal has only a few synapses. A loop for each terminal would end
# where the processor does not expect it, so the synapses of many are listed for a single loop.

from libc.stdint cimport int32_t, int64_t

from .plasticity cimport PlasticPathway, Terminals
from .processor cimport prefetch
from .traces cimport BEFORE, LATEST, PAIR, Traces

cdef enum:
    FEW = 8  # synapses
    LONGEST_LIST = 256
    AHEAD = 4  # entries


cdef struct Potentiations:  # entries of the postsynaptic Terminals, each with its spike's gain
    Py_ssize_t size
    int32_t entries[LONGEST_LIST]
    double gains[LONGEST_LIST]


cdef inline bint add_to_list(
    Potentiations* listed, Terminals post, Py_ssize_t terminal, double gain
) noexcept nogil:
    """List a terminal's synapses if they are few and there is room, and return whether it did."""
    cdef Py_ssize_t i, first = post.start[terminal], count = post.start[terminal + 1] - first
    if count > FEW or listed.size + FEW > LONGEST_LIST:
        return False
    for i in range(FEW):  # those beyond the count are written over later
        listed.entries[listed.size + i], listed.gains[listed.size + i] = first + i, gain
    listed.size += count
    return True


cdef inline void potentiate_listed(
    Potentiations* listed, PlasticPathway pathway, Traces pre_traces, double w_max
) noexcept nogil:
    """Potentiate the listed synapses, and empty the list."""
    cdef double* weight = &pathway.weight[0]
    cdef const int32_t* synapse = &pathway.post.synapse[0]
    cdef const int32_t* partner = &pathway.post.partner[0]
    cdef const double* trace = &pre_traces.values[PAIR, 0]
    cdef Py_ssize_t i, last = pathway.weight.shape[0] - 1
    cdef double* w
    for i in range(listed.size):
        prefetch(weight + synapse[listed.entries[i]])
    for i in range(listed.size):
        w = weight + synapse[listed.entries[i]]
        w[0] = min(w[0] + listed.gains[i] * trace[partner[listed.entries[i]]], w_max)
        # A neuron's later entries have longer lags, so their turn comes within a few steps.
        prefetch(weight + synapse[min(listed.entries[i] + AHEAD, last)])
    listed.size = 0


cdef inline void prefetch_terminals(
    Terminals post, Traces traces, Py_ssize_t terminal, int ahead
) noexcept nogil:
    """Start to fetch a terminal's cache line of each array, or the one that is so many ahead.

    The lines ahead hold the terminals of the same neuron with longer lags.
    """
    cdef Py_ssize_t entry = post.start[terminal] + 16 * ahead
    prefetch(&post.start[terminal] + 8 * ahead)
    prefetch(&post.synapse[0] + entry)
    prefetch(&post.partner[0] + entry)
    prefetch(&traces.values[PAIR, terminal] + 8 * ahead)
    prefetch(&traces.values[LATEST, terminal] + 8 * ahead)
    prefetch(&traces.values[BEFORE + PAIR, terminal] + 8 * ahead)
    prefetch(&traces.values[BEFORE + LATEST, terminal] + 8 * ahead)


cdef inline void prefetch_posts(
    PlasticPathway pathway, Traces pre_traces, Traces post_traces, const int64_t* items,
    Py_ssize_t size,
) noexcept nogil:
    """Start to fetch what these spikes will need, one link of the chain of look-ups at a time."""
    cdef const double* weight = &pathway.weight[0]
    cdef const int64_t* start = &pathway.post.start[0]
    cdef const int32_t* synapse = &pathway.post.synapse[0]
    cdef const int32_t* partner = &pathway.post.partner[0]
    cdef Py_ssize_t i, entry, terminal
    for i in range(size):
        prefetch(start + <int32_t>items[i])
    for i in range(size):
        terminal = <int32_t>items[i]
        prefetch(synapse + start[terminal])
        prefetch(partner + start[terminal])
        prefetch(&post_traces.values[PAIR, terminal])
        prefetch(&post_traces.values[LATEST, terminal])
        prefetch(&post_traces.values[BEFORE + PAIR, terminal])
        prefetch(&post_traces.values[BEFORE + LATEST, terminal])
    for i in range(size):
        terminal = <int32_t>items[i]
        entry = start[terminal]
        prefetch(weight + synapse[entry])
        prefetch(&pre_traces.values[PAIR, partner[entry]])
        prefetch(weight + synapse[(entry + start[terminal + 1] - 1) // 2])
        prefetch(weight + synapse[start[terminal + 1] - 1])
