/* The one wrapper around every generated model: life cycle, values, noise and stepping.
 * fmi2.c and fmi3.c give it the names and signatures of each standard. With MODEL_EXCHANGE, exchange.c and
 * derivatives.c add to it. */

#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { TIME, STEP, SUBSTEP }; /* the first of the values */

/* A model that asks for shorter Runge-Kutta steps has run away, and would never finish. */
#define SHORTEST_SUBSTEP 1e-5

/* Each function that can fail returns 1 on success and, after logging why, 0 on failure. One that can decline
 * a trial point, and leave the instance fit to go on, may also return DISCARDED. */
enum { DISCARDED = 2 };

static const char *category_of(int outcome) { return outcome == DISCARDED ? "logStatusDiscard" : "logStatusError"; }

enum { INSTANTIATED = 1, INITIALISING = 2, STEPPING = 4, AT_EVENT = 8, INTEGRATING = 16, TERMINATED = 32, FAILED = 64 };
enum { STARTING = INSTANTIATED | INITIALISING, EXCHANGING = AT_EVENT | INTEGRATING, ANY_MODE = 127 };

/* The results of a continuous model. Each is computed when it is asked for, if it is outdated. */
enum { OUTPUTS = 1, RATES = 2, SLOPES = 4, ALL_RESULTS = 7 };

/* Everything that changes: what FMI gets, sets and serialises. */
typedef struct {
    char token[sizeof MODEL_TOKEN];
    int exchange; /* the instance is for model exchange */
    int mode;
    int stale; /* a value was set since the results that depend on it were computed */
    int outdated; /* which of ALL_RESULTS */
    int had_event, scheduled; /* the last event announced a time event, `next_period` periods after the start */
    int has_spare_normal;
    double spare_normal, start_time, stop_time, next_period;
    uint64_t random[4];
    size_t rows[N_TABLES + 1]; /* the rows now copied out, counted from 1 */
    double picked_at[N_TABLES ? 1 + N_STATES : 1]; /* the time and the states that picked them */
    double values[N_VALUES];
    uint64_t checksum; /* of all before it, in a serialised state */
} State;

typedef struct Instance {
    State state;
    char *name;
    int quiet[DISCARDED + 1]; /* the importer turned off the logging of this outcome */
    void (*report)(const struct Instance *, int outcome, const char *message);
    void (*callback)(void); /* the importer's logger, which `report` knows the type of */
    void *environment;
    double work[N_WORK + 1]; /* of equations that call other CasADi functions, which can be too much for a stack */
#if MODEL_EXCHANGE
    double slopes[N_SLOPES + 1], shifts[N_VALUES]; /* the Jacobian's nonzeros, and room for a product with it */
#endif
} Instance;

static int fail(Instance *self, const char *format, ...) {
    char message[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (self->callback && !self->quiet[0]) self->report(self, 0, message);
    self->state.mode = FAILED;
    return 0;
}

static int discard(Instance *self, const char *name) {
    char message[160];
    snprintf(message, sizeof message, "%s is not finite at this point", name);
    if (self->callback && !self->quiet[DISCARDED]) self->report(self, DISCARDED, message);
    return DISCARDED;
}

static int finite_or_discarded(Instance *self, size_t first, size_t count) {
    for (size_t i = first; i < first + count; i++)
        if (!isfinite(self->state.values[i])) return discard(self, variables[variable_at[i]].name);
    return 1;
}

static int allowed(Instance *self, int modes, const char *action) {
    if (!self) return 0;
    return (self->state.mode & modes) || fail(self, "the FMU cannot %s in its present mode", action);
}

static int unsupported(void *self, const char *function) {
    return self && fail(self, "%s is not supported", function);
}

/* Logging is on from the start, since many importers never ask for a log and yet show it. */
static int set_logging(Instance *self, int on, size_t count, const char *const *categories) {
    if (!self) return 0;
    for (int outcome = 0; outcome <= DISCARDED; outcome += DISCARDED) {
        if (count == 0) self->quiet[outcome] = !on;
        for (size_t i = 0; i < count; i++)
            if (strcmp(categories[i], category_of(outcome)) == 0) self->quiet[outcome] = !on;
    }
    return 1;
}

/* Noise: xoshiro256++ (Blackman and Vigna), seeded through SplitMix64. */

static uint64_t mixed(uint64_t x) {
    x = (x ^ (x >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    x = (x ^ (x >> 27)) * UINT64_C(0x94d049bb133111eb);
    return x ^ (x >> 31);
}

static uint64_t turned(uint64_t x, int bits) { return (x << bits) | (x >> (64 - bits)); }

/* The instance's name enters the seed, so like components are independent under any master. */
static void seed_noise(Instance *self) {
    uint64_t key;
    double seed = self->state.values[SEED_AT] + 0.0; /* -0 counts as 0 */
    memcpy(&key, &seed, sizeof key);
    for (const char *c = self->name; *c; c++) key = mixed(key) + (unsigned char)*c;
    for (int i = 0; i < 4; i++) self->state.random[i] = mixed(key += UINT64_C(0x9e3779b97f4a7c15));
    self->state.has_spare_normal = 0;
}

static double uniform(State *state) {
    uint64_t *s = state->random;
    uint64_t bits = turned(s[0] + s[3], 23) + s[0], shifted = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = turned(s[3], 45);
    return (double)(bits >> 11) / 9007199254740992.0;
}

/* Marsaglia's polar method, which makes two at a time. */
static double normal(State *state) {
    double x, y, square, factor;
    if (state->has_spare_normal) {
        state->has_spare_normal = 0;
        return state->spare_normal;
    }
    do {
        x = 2 * uniform(state) - 1;
        y = 2 * uniform(state) - 1;
        square = x * x + y * y;
    } while (square >= 1 || square == 0);
    factor = sqrt(-2 * log(square) / square);
    state->spare_normal = y * factor;
    state->has_spare_normal = 1;
    return x * factor;
}

static void draw_noise(State *state) {
    for (int i = 0; i < N_NORMALS; i++) state->values[NORMALS_AT + i] = normal(state);
    for (int i = 0; i < N_UNIFORMS; i++) state->values[UNIFORMS_AT + i] = uniform(state);
}

/* The model's equations. Each reads the whole vector of values. */

typedef int Equation(const double **, double **, long long *, double *, int);

static void evaluate(Instance *self, Equation *equation, double *a, double *b, double *c, double *d) {
    const double *arguments[N_ARGUMENTS];
    double *results[N_RESULTS];
    long long integers[N_INTEGERS + 1];
    arguments[0] = self->state.values;
    results[0] = a, results[1] = b, results[2] = c, results[3] = d;
    equation(arguments, results, integers, self->work, 0);
}

static void prepare(Instance *self) {
    State *state = &self->state;
    evaluate(self, model_prepare, state->values + PREPARED_AT, NULL, NULL, NULL);
    memset(state->rows, 0, sizeof state->rows);
    state->stale = 0;
}

static void look_up_rows(Instance *self) {
    State *state = &self->state;
    double indices[N_TABLES + 1];
    if (N_TABLES == 0) return;
    state->picked_at[0] = state->values[TIME];
    memcpy(state->picked_at + 1, state->values + STATES_AT, N_STATES * sizeof(double));
    evaluate(self, model_locate, indices, NULL, NULL, NULL);
    for (int i = 0; i < N_TABLES; i++) {
        const Table *table = &tables[i];
        const double *first = table->constants ? table->constants : state->values + table->parameter_at;
        size_t row = indices[i] >= (double)table->rows ? table->rows - 1 : indices[i] > 0 ? (size_t)indices[i] : 0;
        if (state->rows[i] == row + 1) continue;
        memcpy(state->values + table->row_at, first + row * table->columns, table->columns * sizeof(double));
        state->rows[i] = row + 1;
    }
}

/* The rows as the last step would have picked them with the present inputs and parameters. An index that
 * uses another row sees that of the step before, so such lookups cannot be repeated, and are held. */
static void look_up_again(Instance *self) {
    double *values = self->state.values, time = values[TIME], states[N_STATES + 1];
    if (N_TABLES == 0 || LOOKUPS_NEST) return;
    memcpy(states, values + STATES_AT, N_STATES * sizeof(double));
    values[TIME] = self->state.picked_at[0];
    memcpy(values + STATES_AT, self->state.picked_at + 1, N_STATES * sizeof(double));
    look_up_rows(self);
    values[TIME] = time;
    memcpy(values + STATES_AT, states, N_STATES * sizeof(double));
}

static void observe(Instance *self) {
    evaluate(self, model_observe, self->state.values + OUTPUTS_AT, NULL, NULL, NULL);
    self->state.outdated &= ~OUTPUTS;
}

static int meets_requirements(Instance *self, const double *conditions) {
    for (int i = 0; i < N_REQUIREMENTS; i++)
        if (conditions[i] == 0) return fail(self, "%s", requirements[i]);
    return 1;
}

/* The outputs follow the states in the vector of values. */
static int results_are_finite(Instance *self) {
    for (int i = STATES_AT; i < STATES_AT + N_STATES + N_OUTPUTS; i++)
        if (!isfinite(self->state.values[i]))
            return fail(self, "diverged: %s is no longer finite", variables[variable_at[i]].name);
    return 1;
}

static void compute_start(Instance *self) {
    State *state = &self->state;
    double *values = state->values, states[N_STATES + 1];
    if (PERIOD_AT > 0) values[STEP] = values[PERIOD_AT];
    state->outdated = ALL_RESULTS;
    seed_noise(self);
    draw_noise(state);
    prepare(self);
    look_up_rows(self);
    evaluate(self, model_start, states, NULL, NULL, NULL);
    memcpy(values + STATES_AT, states, N_STATES * sizeof(double));
    look_up_rows(self);
    if (N_CONTINUOUS > 0) observe(self);
    else evaluate(self, model_sample, NULL, values + OUTPUTS_AT, NULL, NULL);
}

/* Lets the `wanted` results answer what was set since they were computed. No later step depends on whether this ran.
 * Under model exchange the inputs vary between events, and the rows of tables do not follow them. */
static void refresh(Instance *self, int wanted) {
    State *state = &self->state;
    int repick = state->stale || (!state->exchange && (state->outdated & OUTPUTS));
    if (state->stale && (state->mode & STARTING)) compute_start(self);
    if (N_CONTINUOUS == 0 || !(state->outdated & wanted) || state->mode == FAILED) return;
    if (state->stale) prepare(self);
    if (repick && !(state->mode & STARTING)) look_up_again(self);
    if (state->outdated & wanted & OUTPUTS) observe(self);
    if (state->outdated & wanted & RATES) evaluate(self, model_rates, state->values + RATES_AT, NULL, NULL, NULL);
    state->outdated &= ~(wanted & RATES);
}

/* A user's C code is called with the values, and returns what went wrong, if anything did. */
#ifdef FLIGHT_CODE
const char *attitwin_init_code(double *values), *attitwin_step_code(double *values);
#define RUN_CODE(name) ran(self, attitwin_##name##_code(self->state.values))
static int ran(Instance *self, const char *problem) { return !problem || fail(self, "%s", problem); }
#else
#define RUN_CODE(name) 1
#endif

/* Life cycle. */

static int reset(Instance *self) {
    int exchange;
    if (!self) return 0;
    exchange = self->state.exchange;
    memset(&self->state, 0, sizeof self->state);
    self->state.exchange = exchange;
    memcpy(self->state.token, MODEL_TOKEN, sizeof MODEL_TOKEN);
    memcpy(self->state.values, start_values, sizeof start_values);
    self->state.mode = INSTANTIATED;
    self->state.stale = 1;
    self->state.stop_time = DBL_MAX;
    return 1;
}

static void free_instance(Instance *self) {
    if (self) free(self->name);
    free(self);
}

static Instance *instantiate(const char *name, const char *token, int exchange,
                             void (*report)(const Instance *, int, const char *), void (*callback)(void),
                             void *environment) {
    Instance *self = name ? calloc(1, sizeof *self) : NULL;
    if (!self) return NULL;
    self->state.exchange = exchange;
    self->report = report;
    self->callback = callback;
    self->environment = environment;
    self->name = malloc(strlen(name) + 1);
    if (self->name) {
        strcpy(self->name, name);
        if (token && strcmp(token, MODEL_TOKEN) == 0 && reset(self)) return self;
        fail(self, "the instantiation token is not that of this binary");
    }
    free_instance(self);
    return NULL;
}

/* In the place of an instance that was asked for in a way that the FMU does not offer. */
static Instance *refused(Instance *self) {
    const char *also = MODEL_EXCHANGE ? "model exchange, and " : "";
    if (self) fail(self, "the FMU offers only %sco-simulation without event mode", also);
    free_instance(self);
    return NULL;
}

static int set_experiment(Instance *self, double start_time, int has_stop_time, double stop_time) {
    if (!allowed(self, INSTANTIATED, "take a start time")) return 0;
    self->state.values[TIME] = start_time;
    self->state.stop_time = has_stop_time ? stop_time : DBL_MAX;
    self->state.stale = 1;
    return 1;
}

static int enter_initialisation(Instance *self) {
    if (!allowed(self, INSTANTIATED, "enter initialisation")) return 0;
    self->state.mode = INITIALISING;
    return 1;
}

static int exit_initialisation(Instance *self) {
    double conditions[N_REQUIREMENTS + 1];
    if (!allowed(self, INITIALISING, "exit initialisation")) return 0;
    compute_start(self);
    evaluate(self, model_sample, NULL, NULL, conditions, NULL);
    self->state.start_time = self->state.values[TIME];
    self->state.mode = self->state.exchange ? AT_EVENT : STEPPING;
    return RUN_CODE(init) && meets_requirements(self, conditions) && results_are_finite(self);
}

static int terminate(Instance *self) {
    if (!allowed(self, STEPPING | EXCHANGING, "terminate")) return 0;
    self->state.mode = TERMINATED;
    return 1;
}

/* Stepping. */

/* Equal steps over what remains, each no longer than the model allows where it starts. */
static int integrate(Instance *self, double remaining, double longest) {
    double *values = self->state.values, states[N_STATES + 1];
    while (remaining > 0) {
        double count = remaining <= longest ? 1 : ceil(remaining / longest * (1 - 1e-9));
        if (!(longest >= SHORTEST_SUBSTEP))
            return results_are_finite(self) &&
                   fail(self, "diverged: the motion needs solver steps shorter than %g s", SHORTEST_SUBSTEP);
        values[SUBSTEP] = remaining / count;
        evaluate(self, model_advance, states, &longest, NULL, NULL);
        memcpy(values + STATES_AT, states, N_CONTINUOUS * sizeof(double));
        values[TIME] += values[SUBSTEP];
        remaining -= values[SUBSTEP];
    }
    return 1;
}

/* Draws the noise, picks the rows, checks the requirements if `checked`, and applies the updates. */
static int begin_step(Instance *self, int checked, double *longest) {
    double *values = self->state.values, states[N_STATES + 1], conditions[N_REQUIREMENTS + 1];
    if (self->state.stale) prepare(self);
    draw_noise(&self->state);
    look_up_rows(self);
    evaluate(self, model_sample, states, values + OUTPUTS_AT, conditions, longest);
    if (checked && !meets_requirements(self, conditions)) return 0;
    memcpy(values + STATES_AT, states, N_STATES * sizeof(double));
    self->state.outdated = ALL_RESULTS;
    return 1;
}

static int do_step(Instance *self, double time, double step) {
    double *values, slack, longest;
    if (!allowed(self, STEPPING, "step")) return 0;
    values = self->state.values;
    if (!(step > 0 && step <= DBL_MAX)) return fail(self, "the step size %g is not a positive number", step);
    slack = 1e-3 * step + 1e-9 * fabs(values[TIME]); /* for masters that round their times */
    if (!(fabs(time - values[TIME]) <= slack))
        return fail(self, "the step starts at %.17g s, but the FMU is at %.17g s", time, values[TIME]);
    if (time + step - slack > self->state.stop_time) return fail(self, "the step ends after the stop time");

    values[TIME] = time;
    values[STEP] = step;
    if (!begin_step(self, 1, &longest) || !RUN_CODE(step)) return 0;
    if (N_CONTINUOUS > 0 && !integrate(self, step, longest)) return 0;
    values[TIME] = time + step;
    if (N_CONTINUOUS > 0) observe(self);
    return results_are_finite(self);
}

/* Values. In FMI 3 a reference stands for a whole array, in FMI 2 for one element. */

static size_t size_at(unsigned reference) { return FMI_VERSION == 3 ? variables[variable_at[reference]].size : 1; }

static const Variable *referred(Instance *self, unsigned reference, size_t room, size_t *size) {
    const Variable *variable = NULL;
    if (reference < N_REFERENCES && variable_at[reference] >= 0) variable = &variables[variable_at[reference]];
    if (!variable || (FMI_VERSION == 3 && variable->first != reference)) {
        fail(self, "no variable has the value reference %u", reference);
        return NULL;
    }
    *size = size_at(reference);
    if (*size <= room) return variable;
    fail(self, "the array is too short for %s", variable->name);
    return NULL;
}

static int get_values(Instance *self, const unsigned *references, size_t count, double *values, size_t room) {
    int outcome = 1;
    if (!self) return 0;
    refresh(self, OUTPUTS);
    for (size_t i = 0, size; i < count; i++, room -= size) {
        if (!referred(self, references[i], room, &size)) return 0;
        if (MODEL_EXCHANGE && references[i] >= RATES_AT) refresh(self, RATES);
        for (size_t k = 0; k < size; k++) *values++ = self->state.values[references[i] + k];
        if (MODEL_EXCHANGE && (self->state.mode & EXCHANGING) && outcome == 1)
            outcome = finite_or_discarded(self, references[i], size);
    }
    return room == 0 ? outcome : fail(self, "the array is longer than the variables");
}

static int set_values(Instance *self, const unsigned *references, size_t count, const double *values, size_t room) {
    int running, exchanging, outcome = 1;
    if (!allowed(self, STARTING | STEPPING | EXCHANGING, "take values")) return 0;
    running = !(self->state.mode & STARTING);
    exchanging = MODEL_EXCHANGE && (self->state.mode & EXCHANGING);
    for (size_t i = 0, size; i < count; i++, room -= size) {
        const Variable *variable = referred(self, references[i], room, &size);
        if (!variable) return 0;
        int is_signal = variable->access == AS_INPUT || variable->access == AS_STATE;
        if (variable->access == NEVER || (variable->access == AS_STATE && !exchanging))
            return fail(self, "%s is computed and cannot be set", variable->name);
        if (variable->access == BEFORE_STEPPING && running)
            return fail(self, "%s cannot be set after initialisation", variable->name);
        for (size_t k = 0; k < size; k++, values++) {
            double *kept = &self->state.values[references[i] + k];
            if (!(*values >= variable->minimum && *values <= variable->maximum)) {
                if (!(exchanging && is_signal))
                    return fail(self, "%g is outside the range of %s", *values, variable->name);
                outcome = discard(self, variable->name);
            }
            if (*kept != *values) {
                self->state.stale |= !(is_signal && running);
                self->state.outdated = ALL_RESULTS;
            }
            *kept = *values;
        }
    }
    return room == 0 ? outcome : fail(self, "the array is longer than the variables");
}

/* Every variable is a 64-bit float, so a call for another type can only be an empty one. */
static int no_values(void *self, size_t count) {
    return self && (count == 0 || fail(self, "the FMU has no variables of this type"));
}

/* Saved states. */

static int store_state(Instance *self, const void *source, void **saved) {
    if (!*saved) *saved = malloc(sizeof(State));
    if (!*saved) return fail(self, "out of memory");
    memcpy(*saved, source, sizeof(State));
    return 1;
}

static int get_state(Instance *self, void **saved) { return self && saved && store_state(self, &self->state, saved); }

static int set_state(Instance *self, const void *saved) {
    if (!self || !saved) return 0;
    if (((const State *)saved)->exchange != self->state.exchange)
        return fail(self, "a state cannot pass between co-simulation and model exchange");
    memcpy(&self->state, saved, sizeof(State));
    self->state.outdated |= SLOPES; /* they are no part of a saved state */
    return 1;
}

static int free_state(void **saved) {
    if (saved) {
        free(*saved);
        *saved = NULL;
    }
    return 1;
}

static int state_size(size_t *size) {
    if (size) *size = sizeof(State);
    return size != NULL;
}

static uint64_t checksum_of(const unsigned char *state) {
    uint64_t sum = 1;
    for (size_t i = 0; i < offsetof(State, checksum); i++) sum = mixed(sum + state[i]);
    return sum;
}

static int serialise_state(Instance *self, const void *saved, void *bytes, size_t size) {
    uint64_t checksum;
    if (!self || !saved || !bytes) return 0;
    if (size < sizeof(State)) return fail(self, "the buffer is too short for the state");
    checksum = checksum_of(saved);
    memcpy(bytes, saved, sizeof(State));
    memcpy((char *)bytes + offsetof(State, checksum), &checksum, sizeof checksum);
    return 1;
}

static int is_sound_state(const unsigned char *bytes, size_t size) {
    uint64_t checksum;
    if (size < sizeof(State) || memcmp(bytes, MODEL_TOKEN, sizeof MODEL_TOKEN) != 0) return 0;
    memcpy(&checksum, bytes + offsetof(State, checksum), sizeof checksum);
    return checksum == checksum_of(bytes);
}

static int deserialise_state(Instance *self, const void *bytes, size_t size, void **saved) {
    if (!self || !bytes || !saved) return 0;
    if (!is_sound_state(bytes, size)) return fail(self, "these bytes are not a state of this FMU, or are damaged");
    *saved = NULL; /* an output only: importers need not initialise it */
    return store_state(self, bytes, saved);
}
