/* Runs a schedule (schedule.py) through the FMUs' own function pointers. loops.py mirrors these types. */

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if defined(_WIN32)
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

enum { SET, STEP, GET, RECORD };
enum { PAUSED, NEEDS_PYTHON, BAD_STATUS, NOT_FINITE, ASKED_TO_END };
enum { FINITE, INFINITE, ANYTHING };     /* what is tolerated of a value */
enum { FMI_WARNING = 1, FMI_DISCARD = 2 }; /* a run survives no status worse than a warning */

typedef int Values2(void *, const uint32_t *, size_t, double *);
typedef int Values3(void *, const uint32_t *, size_t, double *, size_t);
typedef int Step2(void *, double, double, int);
typedef int Step3(void *, double, double, bool, bool *, bool *, bool *, double *);

typedef struct {
    int64_t kind, period, until, at_end, next_tick, last_tick;
    int64_t fmi; /* 0 if only Python can do it */
    void (*function)(void);
    void *component;
    const uint32_t *references;
    size_t reference_count, value_count;
    const int64_t *slots;
    const double *gains, *offsets;
    const uint8_t *tolerated;
    double *target;
    double lead, step, last_step;
} Operation;

typedef struct {
    int64_t tick, index;
} Cursor;

typedef struct {
    Operation *operations;
    int64_t count;
    const double *bus;
    double numerator, denominator, start, end;
    int64_t last;
    Cursor *at;     /* where to go on, or where it stopped */
    int64_t status; /* what the FMU returned, after BAD_STATUS */
    double reached; /* its time, after ASKED_TO_END */
} Run;

static void gather(const Operation *o, const double *bus, double *values) {
    for (size_t i = 0; i < o->value_count; i++) values[i] = bus[o->slots[i]] * o->gains[i] + o->offsets[i];
}

static int move_values(const Operation *o) {
    if (o->fmi == 2) return ((Values2 *)o->function)(o->component, o->references, o->reference_count, o->target);
    return ((Values3 *)o->function)(o->component, o->references, o->reference_count, o->target, o->value_count);
}

static int take_step(Run *run, const Operation *o, int64_t tick, double time) {
    const double from = time + o->lead, length = tick == o->last_tick ? o->last_step : o->step;
    bool event, end = false, early;
    run->reached = from + length;
    run->status = o->fmi == 2 ? ((Step2 *)o->function)(o->component, from, length, true)
                              : ((Step3 *)o->function)(o->component, from, length, true, &event, &end, &early, &run->reached);
    if (end && run->status <= FMI_DISCARD) {
        if (run->status == FMI_DISCARD && run->reached == from + length) run->reached = from;
        return ASKED_TO_END;
    }
    return run->status > FMI_WARNING ? BAD_STATUS : PAUSED;
}

static int perform(Run *run, const Operation *o, int64_t tick, double time) {
    if (o->kind == RECORD) {
        double *row = o->target + (tick + o->period - 1) / o->period * (int64_t)(o->value_count + 1);
        row[0] = time;
        gather(o, run->bus, row + 1);
        return PAUSED;
    }
    if (o->fmi == 0) return NEEDS_PYTHON;
    if (o->kind == STEP) return take_step(run, o, tick, time);
    if (o->kind == SET) gather(o, run->bus, o->target);
    run->status = move_values(o);
    if (run->status > FMI_WARNING) return BAD_STATUS;
    if (o->kind == GET)
        for (size_t i = 0; i < o->value_count; i++)
            if (!isfinite(o->target[i]) && o->tolerated[i] < (isnan(o->target[i]) ? ANYTHING : INFINITE)) return NOT_FINITE;
    return PAUSED;
}

/* Goes on until tick `pause` is next, or an operation needs attention. That one is passed over on return. */
EXPORTED int attitwin_advance(Run *run, int64_t pause) {
    Cursor *at = run->at;
    for (; at->tick < pause; at->index = 0, at->tick++) {
        const int64_t tick = at->tick;
        const bool at_end = tick == run->last;
        const double time = at_end ? run->end : run->start + (double)tick * run->numerator / run->denominator;
        for (int64_t index = at->index; index < run->count; index++) {
            Operation *o = &run->operations[index];
            int outcome;
            if (at_end ? !o->at_end : o->next_tick != tick || tick >= o->until) continue;
            o->next_tick += o->period;
            at->index = index;
            outcome = perform(run, o, tick, time);
            if (outcome != PAUSED) return outcome;
        }
    }
    return PAUSED;
}
