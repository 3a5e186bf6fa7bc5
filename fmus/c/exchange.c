/* Model exchange: the importer integrates, and what co-simulation does at the start of a step happens at events. */

/* A state that only needs projecting, such as a unit quaternion, gets an event when it is this far off. */
#define LARGEST_DRIFT 1e-6
/* In periods. It is the slack that `do_step` gives to masters that round their times. */
#define LATEST_EVENT 1e-3

static int is_periodic(const State *state) {
    for (int i = 0; i < N_WAKING; i++)
        if (state->values[waking[i]] != start_values[waking[i]]) return 1;
    return ALWAYS_PERIODIC;
}

/* The periods since the start, and in `slack` how far an importer's rounding may move them. */
static double periods_passed(const State *state, double *slack) {
    const double *values = state->values;
    *slack = 1e-6 + 4 * DBL_EPSILON * fabs(values[TIME]) / values[STEP];
    return (values[TIME] - state->start_time) / values[STEP];
}

static double next_time(const State *state) { return state->start_time + state->next_period * state->values[STEP]; }

static int is_overdue(const State *state) {
    double slack, periods = periods_passed(state, &slack);
    return periods > state->next_period + LATEST_EVENT + slack;
}

/* While the model needs no time events, their times pass unused. */
static void pass_idle_periods(State *state) {
    double slack, periods = periods_passed(state, &slack);
    if (!is_periodic(state)) state->next_period = fmax(state->next_period, ceil(periods - slack));
}

/* Co-simulation starts no step there, and so checks no requirement. */
static int is_at_stop(const State *state) {
    return fabs(state->values[TIME] - state->stop_time) <= 1e-6 * state->values[STEP];
}

static int fits(Instance *self, int modes, const char *action, size_t count) {
    if (!allowed(self, modes, action)) return 0;
    if (!self->state.exchange) return fail(self, "an instance for co-simulation cannot %s", action);
    return count == N_CONTINUOUS || fail(self, "the FMU has %d continuous states", N_CONTINUOUS);
}

static int set_time(Instance *self, double time) {
    if (!fits(self, STARTING | EXCHANGING, "take a time", N_CONTINUOUS)) return 0;
    if (!isfinite(time)) return fail(self, "the time is not finite");
    self->state.values[TIME] = time;
    self->state.stale |= (self->state.mode & STARTING) != 0;
    self->state.outdated = ALL_RESULTS;
    return 1;
}

static int set_states(Instance *self, const double *states, size_t count) {
    if (!fits(self, EXCHANGING, "take states", count)) return 0;
    memcpy(self->state.values + STATES_AT, states, count * sizeof(double));
    self->state.outdated = ALL_RESULTS;
    return finite_or_discarded(self, STATES_AT, count);
}

static int get_states(Instance *self, double *states, size_t count) {
    if (!fits(self, ANY_MODE, "give states", count)) return 0;
    if (self->state.mode & STARTING) refresh(self, OUTPUTS);
    memcpy(states, self->state.values + STATES_AT, count * sizeof(double));
    return 1;
}

static int get_rates(Instance *self, double *rates, size_t count) {
    if (!fits(self, ANY_MODE, "give derivatives", count)) return 0;
    refresh(self, RATES);
    memcpy(rates, self->state.values + RATES_AT, count * sizeof(double));
    return finite_or_discarded(self, RATES_AT, count);
}

static int get_nominals(Instance *self, double *values, size_t count) {
    if (!fits(self, ANY_MODE, "give nominals", count)) return 0;
    memcpy(values, nominals, count * sizeof(double));
    return 1;
}

static int get_indicators(Instance *self, size_t count) {
    return self && (count == 0 || fail(self, "the FMU has no event indicators"));
}

static int enter_event(Instance *self) {
    if (!allowed(self, EXCHANGING, "enter event mode")) return 0;
    pass_idle_periods(&self->state);
    self->state.mode = AT_EVENT;
    return 1;
}

static int enter_continuous_time(Instance *self) {
    if (!allowed(self, AT_EVENT, "enter continuous-time mode")) return 0;
    if (!self->state.had_event && is_periodic(&self->state))
        return fail(self, "the model needs time events, but the importer does not handle events");
    self->state.mode = INTEGRATING;
    return 1;
}

typedef struct {
    int moved_states, has_next;
    double next_time;
} Event;

static int handle_event(Instance *self, Event *event) {
    State *state;
    double *values, time, periods, slack, longest, before[N_CONTINUOUS];
    int due, checked, success = 1;
    *event = (Event){0};
    if (!allowed(self, AT_EVENT, "handle an event")) return 0;
    state = &self->state, values = state->values, time = values[TIME];
    periods = periods_passed(state, &slack);
    if (is_periodic(state) && is_overdue(state))
        return fail(self, "the updates of %g s were missed. %s", next_time(state),
                    state->scheduled ? "The solver must stop at time events"
                                     : "Their inputs must leave their start values at an event, or at the start");
    state->scheduled = is_periodic(state);
    state->had_event = 1;

    due = state->scheduled && periods >= state->next_period - slack;
    checked = !is_at_stop(state);
    memcpy(before, values + STATES_AT, sizeof before);
    if (due) values[TIME] = next_time(state);
    state->next_period += due;
    if (due || !state->scheduled) success = begin_step(self, checked, &longest);
    values[TIME] = time;

    for (int i = 0; i < N_CONTINUOUS; i++) event->moved_states |= before[i] != values[STATES_AT + i];
    event->has_next = state->scheduled;
    event->next_time = next_time(state);
    return success;
}

static int complete_step(Instance *self, int *needs_event) {
    State *state;
    double updated[N_STATES], conditions[N_REQUIREMENTS + 1];
    *needs_event = 0;
    if (!allowed(self, INTEGRATING, "complete a solver step")) return 0;
    state = &self->state;
    refresh(self, OUTPUTS);
    if (!results_are_finite(self)) return 0;
    if (is_periodic(state)) {
        *needs_event = !state->scheduled || is_overdue(state);
        return 1;
    }
    pass_idle_periods(state);
    evaluate(self, model_sample, updated, NULL, conditions, NULL);
    for (int i = 0; i < N_CONTINUOUS; i++)
        *needs_event |= !(fabs(updated[i] - state->values[STATES_AT + i]) <= LARGEST_DRIFT * nominals[i]);
    return is_at_stop(state) || meets_requirements(self, conditions);
}
