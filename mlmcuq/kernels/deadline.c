/* Ends a process that was told to stop and is still at work some seconds later. Python cannot: it hears a
   signal only between its own instructions, and a library may keep all its threads waiting. */

#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

static volatile int64_t working = 1;

void set_working(int64_t value) { working = value; }

static void kill_descendants(int process) {
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task/%d/children", process, process);
    FILE *children = fopen(path, "r");
    if (!children) return;
    for (int child; fscanf(children, "%d", &child) == 1;) {
        kill_descendants(child);
        kill(child, SIGKILL);
    }
    fclose(children);
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* For a thread of its own. Python writes the number of each signal into `pipe`. Only time at work counts. */
void enforce_deadline(int64_t pipe, double seconds, int64_t status, const char *message) {
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    for (unsigned char number = 0; number != SIGINT && number != SIGTERM && number != SIGUSR1;)
        if (read(pipe, &number, 1) != 1) return;
    while (seconds > 0) {
        double before = now();
        usleep(20000);
        if (working) seconds -= now() - before;
    }
    kill_descendants(getpid());
    dprintf(STDERR_FILENO, "%s", message);
    _exit(status);
}
