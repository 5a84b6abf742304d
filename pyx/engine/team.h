/* Threads that each do a share of the same task, round after round. A round lasts microseconds,
 * too little to sleep and wake, so they spin; after a while they yield to whatever else must run. */
#ifndef IFMEM_TEAM_H
#define IFMEM_TEAM_H

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "processor.h"

#define LARGEST_TEAM 16
#define PATIENCE 2000 /* spins */

typedef void (*Task)(void *context, int member);
typedef struct Team Team;

typedef struct {
    atomic_long round; /* the latest that is open, or -1 to end */
    atomic_long taken; /* the latest that the member or the leader has taken on */
    atomic_long done;
    Team *team;
    pthread_t thread;
    char apart[128]; /* keeps the next member off this cache line */
} Member;

struct Team {
    Member members[LARGEST_TEAM]; /* the leader is member 0 */
    int size;
    long round;
    Task task;
    void *context;
};

/* Wait a moment: spin at first, and then yield. */
static inline void team_pause(long *spins) {
    if (++*spins > PATIENCE) sched_yield();
}

/* Do a member's share of a round, unless another thread has taken it on. */
static inline void team_try(Team *team, Member *member, long round) {
    long before = round - 1;
    if (atomic_compare_exchange_strong(&member->taken, &before, round)) {
        team->task(team->context, (int)(member - team->members));
        atomic_store_explicit(&member->done, round, memory_order_release);
    }
}

/* Run a member's thread until the team is stopped. */
static void *team_serve(void *argument) {
    Member *member = argument;
    flush_denormals();
    for (long seen = 0, round, spins = 0; (round = atomic_load(&member->round)) >= 0;) {
        if (round == seen) {
            team_pause(&spins);
        } else {
            team_try(member->team, member, seen = round);
            spins = 0;
        }
    }
    return NULL;
}

/* Start the threads. The team is smaller than asked for if the system refuses a thread. */
static inline void team_start(Team *team, int size, Task task, void *context) {
    team->task = task, team->context = context, team->round = 0;
    for (team->size = 1; team->size < size; team->size++) {
        Member *member = &team->members[team->size];
        member->round = member->taken = member->done = 0;
        member->team = team;
        if (pthread_create(&member->thread, NULL, team_serve, member)) break;
    }
}

/* Do one round. The leader takes over the share of any member that has not got a processor. */
static inline void team_work(Team *team) {
    long round = ++team->round, spins = 0;
    for (int i = 1; i < team->size; i++)
        atomic_store_explicit(&team->members[i].round, round, memory_order_release);
    team->task(team->context, 0);
    for (int i = 1; i < team->size; i++) {
        team_try(team, &team->members[i], round);
        while (atomic_load(&team->members[i].done) != round) team_pause(&spins);
    }
}

static inline void team_stop(Team *team) {
    for (; team->size > 1; team->size--) {
        team->members[team->size - 1].round = -1;
        pthread_join(team->members[team->size - 1].thread, NULL);
    }
}

#endif
