cdef extern from "team.h" nogil:
    enum:
        LARGEST_TEAM

    ctypedef struct Team:
        int size

    ctypedef void (*Task)(void* context, int member) noexcept nogil
    void team_start(Team* team, int size, Task task, void* context)
    void team_work(Team* team)
    void team_stop(Team* team)
