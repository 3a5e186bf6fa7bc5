/* A bouncing ball for FMI 2 model exchange, with a state event, a time event, a stiff lag and ways to break. */

#define FMI2_FUNCTION_PREFIX ball_
#include <stdlib.h>

#include "fmi2Functions.h"

enum { HEIGHT, SPEED, LAG, D_HEIGHT, D_SPEED, D_LAG, TICKS, BREAK_AT, HOW, STIFFNESS, COUNT };

typedef struct {
    double time, v[COUNT];
    fmi2CallbackFunctions callbacks;
} Ball;

#define BALL ((Ball *)c)
#define V (BALL->v)
#define EACH(statement) { for (size_t i = 0; i < n; i++) statement; return fmi2OK; }
#define IDLE(name, ...) fmi2Status name(__VA_ARGS__) { return fmi2OK; }
#define C fmi2Component c
#define REFERENCES const fmi2ValueReference r[], size_t n

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }
void fmi2FreeInstance(C) { free(c); }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    C = calloc(1, sizeof(Ball));
    BALL->callbacks = *callbacks;
    V[HEIGHT] = 5, V[BREAK_AT] = 1e9, V[STIFFNESS] = 1;
    return c;
}

fmi2Status fmi2SetTime(C, fmi2Real time) {
    BALL->time = time;
    if (time < V[BREAK_AT]) return fmi2OK;
    BALL->callbacks.logger(BALL->callbacks.componentEnvironment, "ball", fmi2Error, "", "cracked in %d places", 3);
    if (V[HOW] == 1) abort();
    if (V[HOW] == 2) exit(7);
    return fmi2Error;
}

fmi2Status fmi2NewDiscreteStates(C, fmi2EventInfo *event) {
    if (V[HEIGHT] <= 0 && V[SPEED] < 0) V[HEIGHT] = 1e-14, V[SPEED] *= -0.8;
    if (BALL->time >= 0.7 * (V[TICKS] + 1) - 1e-9) V[TICKS]++;
    *event = (fmi2EventInfo){fmi2False, fmi2False, fmi2False, fmi2True, fmi2True, 0.7 * (V[TICKS] + 1)};
    return fmi2OK;
}

fmi2Status fmi2GetDerivatives(C, fmi2Real d[], size_t n) {
    if (V[HOW] == 3 && (V[LAG] < -0.5 || V[LAG] > 1.5)) return fmi2Discard;
    d[0] = V[SPEED], d[1] = -10, d[2] = V[STIFFNESS] * (V[TICKS] - V[LAG]);
    return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(C, fmi2Boolean final, fmi2Boolean *event, fmi2Boolean *stop) {
    *event = *stop = fmi2False;
    return fmi2OK;
}

fmi2Status fmi2GetReal(C, REFERENCES, fmi2Real x[]) EACH(x[i] = V[r[i]])
fmi2Status fmi2SetReal(C, REFERENCES, const fmi2Real x[]) EACH(V[r[i]] = x[i])
fmi2Status fmi2GetInteger(C, REFERENCES, fmi2Integer x[]) EACH(x[i] = (int)V[r[i]])
fmi2Status fmi2SetInteger(C, REFERENCES, const fmi2Integer x[]) EACH(V[r[i]] = x[i])
fmi2Status fmi2GetContinuousStates(C, fmi2Real x[], size_t n) EACH(x[i] = V[i])
fmi2Status fmi2SetContinuousStates(C, const fmi2Real x[], size_t n) EACH(V[i] = x[i])
fmi2Status fmi2GetNominalsOfContinuousStates(C, fmi2Real x[], size_t n) EACH(x[i] = 1)
fmi2Status fmi2GetEventIndicators(C, fmi2Real x[], size_t n) EACH(x[i] = V[HEIGHT])

IDLE(fmi2SetupExperiment, C, fmi2Boolean a, fmi2Real b, fmi2Real d, fmi2Boolean e, fmi2Real f)
IDLE(fmi2EnterInitializationMode, C)
IDLE(fmi2ExitInitializationMode, C)
IDLE(fmi2EnterEventMode, C)
IDLE(fmi2EnterContinuousTimeMode, C)
IDLE(fmi2Terminate, C)
/* Like many FMUs, it leaves out the functions that it has no use for. */
