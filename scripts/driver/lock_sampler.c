/* Counts the ticks of the process's CPU clock, and those at which the running thread holds Python's lock. */
#include <signal.h>
#include <stddef.h>
#include <sys/time.h>

extern int PyGILState_Check(void);

volatile long ticks, ticks_under_the_lock;

static void tick(int signal) {
    ticks += 1;
    ticks_under_the_lock += PyGILState_Check();
}

/* Zero stops it. */
void sample_every(int microseconds) {
    struct sigaction action = {.sa_handler = tick, .sa_flags = SA_RESTART};
    struct itimerval timer = {.it_interval.tv_usec = microseconds, .it_value.tv_usec = microseconds};
    sigaction(SIGPROF, &action, NULL);
    setitimer(ITIMER_PROF, &timer, NULL);
}
