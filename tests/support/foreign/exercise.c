/* Drives the FMU's source MODEL_SOURCE, and loop.c, through ordinary use, saved states, misuse and divergence.
 * The model's value references come as macros. Arrays lie on the heap at their exact size, for the sanitisers. */

#include MODEL_SOURCE
#define STEP LOOP_STEP /* both files have the name */
#include "loop.c"

#define CHECK(condition) ((condition) ? (void)0 : (printf("line %d: %s\n", __LINE__, #condition), exit(1)))

static char logged[1100];

#if FMI_VERSION == 2
static void logger(void *environment, fmi2String name, fmi2Status status, fmi2String category, fmi2String text, ...) {
    strcpy(logged, text);
}
static const fmi2CallbackFunctions callbacks = {logger};
#define FMI(name) fmi2##name
#define STATE(verb) fmi2##verb##FMUstate
#define DESERIALISE fmi2DeSerializeFMUstate
#define STATE_SIZE fmi2SerializedFMUstateSize
#define SET_FUNCTION fmi2SetReal
#define GET_FUNCTION fmi2GetReal
#define MOVE(function, c, reference, values) function(c, (unsigned[]){reference}, 1, values)
#define NEW(token) fmi2Instantiate("one", fmi2CoSimulation, token, NULL, &callbacks, 0, 1)
#define NEW_FOR_EXCHANGE() fmi2Instantiate("one", fmi2ModelExchange, MODEL_TOKEN, NULL, &callbacks, 0, 1)
#define ENTER(c) (fmi2SetupExperiment(c, 0, 0, 0, 0, 0) || fmi2EnterInitializationMode(c))
#define DO_STEP(c, time, step) fmi2DoStep(c, time, step, 1)
static fmi2Boolean flag;
static fmi2EventInfo info;
#define UPDATE(c) fmi2NewDiscreteStates(c, &info)
#define NEXT_EVENT info.nextEventTime
#define GET_RATES fmi2GetDerivatives
#define SLOPE(c, unknown, known, seed, product) fmi2GetDirectionalDerivative(c, unknown, 1, known, 1, seed, product)
#else
static void logger(void *environment, fmi3Status status, fmi3String category, fmi3String text) { strcpy(logged, text); }
static bool flag;
static double reached;
#define FMI(name) fmi3##name
#define STATE(verb) fmi3##verb##FMUState
#define DESERIALISE fmi3DeserializeFMUState
#define STATE_SIZE fmi3SerializedFMUStateSize
#define SET_FUNCTION fmi3SetFloat64
#define GET_FUNCTION fmi3GetFloat64
#define MOVE(function, c, reference, values) function(c, (unsigned[]){reference}, 1, values, 1)
#define NEW(token) fmi3InstantiateCoSimulation("one", token, NULL, 0, 1, 0, 0, NULL, 0, NULL, logger, NULL)
#define NEW_FOR_EXCHANGE() fmi3InstantiateModelExchange("one", MODEL_TOKEN, NULL, 0, 1, NULL, logger)
#define ENTER(c) fmi3EnterInitializationMode(c, 0, 0, 0, 0, 0)
#define DO_STEP(c, time, step) fmi3DoStep(c, time, step, 1, &flag, &flag, &flag, &reached)
#define UPDATE(c) fmi3UpdateDiscreteStates(c, &flag, &flag, &flag, &flag, &flag, &reached)
#define NEXT_EVENT reached
#define GET_RATES fmi3GetContinuousStateDerivatives
#define SLOPE(c, unknown, known, seed, product) \
    (fmi3GetAdjointDerivative(c, unknown, 1, known, 1, seed, 1, product, 1) | \
     fmi3GetDirectionalDerivative(c, unknown, 1, known, 1, seed, 1, product, 1))
#endif

#define PUT(c, reference, value) MOVE(SET_FUNCTION, c, reference, (double[]){value})
#define START(c) CHECK(!FMI(Reset)(c) && !ENTER(c) && !FMI(ExitInitializationMode)(c))
#define REFUSED(call, reason) (*logged = 0, CHECK((call) == 3 && strstr(logged, reason)))

static double value_of(void *c, unsigned reference) {
    double value;
    CHECK(!MOVE(GET_FUNCTION, c, reference, &value));
    return value;
}

static void saved_states(void *c) {
    void *saved = NULL, *read = &read, *other = NEW(MODEL_TOKEN); /* `read` is an output, and may hold anything */
    size_t size;
    START(c);
    CHECK(!STATE(Get)(c, &saved) && !DO_STEP(c, 0, 1));
    void *first = saved;
    CHECK(!STATE(Get)(c, &saved) && saved == first && !STATE_SIZE(c, saved, &size));
    FMI(Byte) *bytes = malloc(size);
    CHECK(!STATE(Serialize)(c, saved, bytes, size) && !DO_STEP(c, 1, 1));
    CHECK(!DESERIALISE(other, bytes, size, &read) && !STATE(Set)(other, read) && !DO_STEP(other, 1, 1));
    CHECK(value_of(other, Y) == value_of(c, Y));
    REFUSED(STATE(Serialize)(c, saved, bytes, size - 1), "too short");
    REFUSED(DESERIALISE(c, bytes + 1, size - 1, &read), "not a state");
    for (size_t i = 0; i < size; i += 7) {
        bytes[i] ^= 1;
        REFUSED(DESERIALISE(c, bytes, size, &read), "not a state");
        bytes[i] ^= 1;
    }
    REFUSED(DO_STEP(c, 2, 1), "present mode");
    CHECK(!STATE(Set)(c, saved) && !DO_STEP(c, 1, 1) && value_of(other, Y) == value_of(c, Y));
    CHECK(!STATE(Free)(c, &saved) && !saved && !STATE(Free)(c, &saved) && !STATE(Free)(other, &read));
    free(bytes);
    FMI(FreeInstance)(other);
}

static void misuse(void *c) {
    const double rows[] = {-1e308, -1, 0.5, 2.999, 3, 1e19, 1e308};
    double *one = malloc(sizeof *one);
    CHECK(!NEW("{another}") && !NEW(NULL) && DO_STEP(NULL, 0, 1) && FMI(Reset)(NULL));
    CHECK(MODEL_EXCHANGE || (!NEW_FOR_EXCHANGE() && strstr(logged, "co-simulation")));
    FMI(FreeInstance)(NULL);
    for (unsigned reference = 0; reference < N_VALUES + 2; reference++) {
        CHECK(!FMI(Reset)(c));
        if (!MOVE(GET_FUNCTION, c, reference, one)) MOVE(SET_FUNCTION, c, reference, one);
    }
    REFUSED(MOVE(GET_FUNCTION, c, -1u, one), "value reference");
    free(one);
    START(c);
    for (int i = 0; i < 7; i++) CHECK(!PUT(c, ROW, rows[i]) && !DO_STEP(c, i, 1));
    REFUSED(DO_STEP(c, 7, NAN), "not a positive");
    START(c);
    REFUSED(DO_STEP(c, NAN, 1), "the FMU is at");
    START(c);
    REFUSED(PUT(c, ROW, NAN), "outside the range");
    START(c);
    REFUSED(PUT(c, GROWTH, -1) || DO_STEP(c, 0, 1) ? 3 : 0, "shrink");
    START(c);
    CHECK(!FMI(Terminate)(c) && isfinite(value_of(c, Y)));
    REFUSED(DO_STEP(c, 0, 1), "present mode");
    *logged = 0;
    CHECK(!FMI(SetDebugLogging)(c, 0, 0, NULL) && DO_STEP(c, 0, 1) && !*logged);
    CHECK(!FMI(SetDebugLogging)(c, 1, 1, (const char *[]){"logStatusError"}));
    REFUSED(DO_STEP(c, 0, 1), "present mode");
}

#if MODEL_EXCHANGE
static void model_exchange(void *stepped) {
    void *c = NEW_FOR_EXCHANGE(), *saved = NULL;
    double *one = malloc(sizeof *one), *seed = malloc(sizeof *seed);
    unsigned unknown = RATES_AT, known = X;
    *seed = 1;
    CHECK(!PUT(c, GROWTH, 0.5) && !ENTER(c) && !SLOPE(c, &unknown, &known, seed, one) && *one == 1);
    CHECK(!FMI(ExitInitializationMode)(c) && !STATE(Get)(c, &saved));
    for (int k = 0; k < 5; k++) {
        CHECK(!PUT(c, ROW, k) && !UPDATE(c) && NEXT_EVENT == (k + 1) * 0.1 && !FMI(EnterContinuousTimeMode)(c));
        CHECK(!FMI(SetTime)(c, NEXT_EVENT) && !FMI(SetContinuousStates)(c, (double[]){k}, 1));
        CHECK(!GET_RATES(c, one, 1) && *one == k * k / 2.0 && !SLOPE(c, &unknown, &known, seed, one) && *one == k);
        CHECK(FMI(SetContinuousStates)(c, (double[]){NAN}, 1) == 2 && GET_RATES(c, one, 1) == 2);
        CHECK(!PUT(c, X, 1e200) && GET_RATES(c, one, 1) == 2 && !PUT(c, X, 3) && isfinite(value_of(c, Y)));
        CHECK(!FMI(CompletedIntegratorStep)(c, 1, &flag, &flag) && !FMI(EnterEventMode)(c));
    }
    CHECK(!SLOPE(c, &unknown, &known, seed, one) && *one == 3);
    CHECK(!STATE(Set)(c, saved) && !SLOPE(c, &unknown, &known, seed, one) && *one == 1);
    CHECK(!FMI(GetNominalsOfContinuousStates)(c, one, 1) && !FMI(GetContinuousStates)(c, one, 1));
    for (unknown = 0; unknown < N_VALUES + 2; unknown++)
        for (known = 0; known < N_VALUES + 2; known++) {
            CHECK(!STATE(Set)(c, saved));
            SLOPE(c, &unknown, &known, seed, one);
        }
#define REFUSED_AT_START(call, reason) (CHECK(!STATE(Set)(c, saved)), REFUSED(call, reason))
    REFUSED_AT_START(GET_RATES(c, one, 2), "1 continuous states");
    REFUSED_AT_START(FMI(GetEventIndicators)(c, one, 1), "no event indicators");
    REFUSED_AT_START(FMI(SetTime)(c, NAN), "not finite");
    REFUSED_AT_START(FMI(EnterContinuousTimeMode)(c), "needs time events");
    REFUSED_AT_START(DO_STEP(c, 0, 1), "present mode");
    REFUSED(STATE(Set)(stepped, saved), "cannot pass");
    START(stepped);
    REFUSED(GET_RATES(stepped, one, 1), "for co-simulation");
    CHECK(FMI(SetTime)(NULL, 0) && UPDATE(NULL) && GET_RATES(NULL, one, 1) && SLOPE(NULL, &known, &known, seed, one));
    CHECK(!STATE(Free)(c, &saved));
    free(one), free(seed);
    FMI(FreeInstance)(c);
}
#else
static void model_exchange(void *stepped) {}
#endif

/* 10.5 s in steps of 1 s, recorded at every fourth and at the end. The input is `growth` throughout. */
static int looped(void *c, double growth) {
    double *bus = calloc(2, sizeof *bus), *input = malloc(sizeof *input), *rows = malloc(4 * 2 * sizeof *rows);
    const double one[] = {1}, zero[] = {0};
    const int64_t slots[] = {0, 1};
    const uint32_t references[] = {GROWTH, Y};
    const uint8_t finite[] = {FINITE};
    Operation operations[] = {
        {GET, 1, 11, 1, .fmi = FMI_VERSION, (void (*)(void))GET_FUNCTION, c, references + 1, 1, 1, .tolerated = finite, bus + 1},
        {RECORD, 4, 11, 1, .value_count = 1, slots + 1, one, zero, .target = rows},
        {SET, 1, 11, 0, .fmi = FMI_VERSION, (void (*)(void))SET_FUNCTION, c, references, 1, 1, slots, one, &growth, .target = input},
        {STEP, 1, 11, 0, .last_tick = 10, FMI_VERSION, (void (*)(void))FMI(DoStep), c, .step = 1, .last_step = 0.5},
    };
    Cursor at = {0, 0};
    Run run = {operations, 4, bus, .numerator = 1, .denominator = 1, .end = 10.5, .last = 11, .at = &at};
    START(c);
    int outcome = attitwin_advance(&run, 5);
    if (outcome == PAUSED) outcome = attitwin_advance(&run, 12);
    CHECK(outcome != PAUSED || (rows[4] == 8 && rows[6] == 10.5 && rows[7] == value_of(c, Y)));
    free(bus), free(input), free(rows);
    return outcome;
}

int main(void) {
    void *c = NEW(MODEL_TOKEN);
    saved_states(c);
    misuse(c);
    model_exchange(c);
    CHECK(looped(c, 0) == PAUSED && value_of(c, 0) == 10.5);
    CHECK(looped(c, 1e3) == BAD_STATUS && strstr(logged, "diverged"));
    FMI(FreeInstance)(c);
    puts("done");
}
