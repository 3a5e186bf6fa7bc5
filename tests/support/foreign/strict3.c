/* An FMI 3 co-simulation FMU with variables of many kinds, which holds its master to the standard. */

#include <stdio.h>
#include <string.h>

#include "fmi3Functions.h"

enum { TOTAL = 1, FINE, LEVEL, MODE, ON, ORDER, SIZE, KEY, SEED, PAIR, COUNT = PAIR + 2 };

static double v[COUNT];
static int configuring;

#define C fmi3Instance c
#define REFERENCES const fmi3ValueReference r[], size_t n
#define SETTER(type) \
    fmi3Status fmi3Set##type(C, REFERENCES, const fmi3##type x[], size_t size) { \
        for (size_t i = 0; i < n; i++) { \
            if (configuring != (r[i] == ORDER || r[i] == SIZE)) return fmi3Error; \
            v[r[i]] = x[i]; \
        } \
        return size == n ? fmi3OK : fmi3Error; \
    }

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                         fmi3Boolean logging, fmi3Boolean events, fmi3Boolean early, REFERENCES,
                                         fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
                                         fmi3IntermediateUpdateCallback update) {
    char path[1000];
    FILE *file = fopen(strcat(strcpy(path, resources), "gain é.txt"), "r");
    if (file) fclose(file);
    return file && !events && !early ? v : NULL;
}

SETTER(Float32)
SETTER(UInt8)
SETTER(UInt16)
SETTER(UInt64)
SETTER(Int64)
SETTER(Boolean)

fmi3Status fmi3SetBinary(C, REFERENCES, const size_t sizes[], const fmi3Binary x[], size_t size) {
    v[KEY] = x[0][sizes[0] - 1];
    return fmi3OK;
}

fmi3Status fmi3GetFloat64(C, REFERENCES, fmi3Float64 x[], size_t size) {
    for (size_t i = 0; i < n; i++) {
        if (r[i] != TOTAL && r[i] != PAIR) return fmi3Error;
        *x++ = v[r[i]];
        if (r[i] == PAIR) *x++ = v[PAIR + 1];
    }
    return fmi3OK;
}

fmi3Status fmi3DoStep(C, fmi3Float64 time, fmi3Float64 step, fmi3Boolean final, fmi3Boolean *event, fmi3Boolean *stop,
                      fmi3Boolean *early, fmi3Float64 *reached) {
    v[TOTAL] = v[FINE] + v[LEVEL] + v[MODE] + v[ON] + v[ORDER] + v[KEY] + v[SEED];
    v[PAIR] = 100 * time, v[PAIR + 1] = 7;
    *event = *stop = *early = fmi3False;
    return fmi3OK;
}

fmi3Status fmi3EnterConfigurationMode(C) { return configuring = 1, fmi3OK; }
fmi3Status fmi3ExitConfigurationMode(C) { return configuring = 0, fmi3OK; }
fmi3Status fmi3EnterInitializationMode(C, fmi3Boolean a, fmi3Float64 b, fmi3Float64 d, fmi3Boolean e, fmi3Float64 f) {
    return configuring ? fmi3Error : fmi3OK;
}
fmi3Status fmi3ExitInitializationMode(C) { return fmi3OK; }
fmi3Status fmi3Terminate(C) { return fmi3OK; }
void fmi3FreeInstance(C) {}
