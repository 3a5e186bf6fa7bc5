/* An FMI 2 co-simulation FMU that holds its master to the standard, and notes its last calls in a file. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"

enum { ELAPSED, GAIN, STATUS, FAIL_AT, COUNT };

static double v[COUNT], first_step; /* global, as canBeInstantiatedOnlyOncePerProcess allows */
static char diary[1000];
static int instances, logging;
static fmi2CallbackFunctions callbacks;

#define C fmi2Component c
#define REFERENCES const fmi2ValueReference r[], size_t n
#define EACH(statement) { for (size_t i = 0; i < n; i++) statement; return fmi2OK; }

static fmi2Status note(const char *call) {
    FILE *file = fopen(diary, "a");
    if (file) fprintf(file, "%s ", call), fclose(file);
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String uri,
                              const fmi2CallbackFunctions *given, fmi2Boolean visible, fmi2Boolean on) {
    char path[1000], *end = path;
    unsigned byte;
    if (instances++ || strncmp(uri, "file:///", 8) || strchr(uri, ' ')) return NULL;
    for (uri += 7; *uri; uri++) *end++ = *uri == '%' && sscanf(uri + 1, "%2x", &byte) ? (uri += 2, byte) : *uri;
    strcpy(end, "/gain é.txt");
    FILE *file = fopen(path, "r");
    if (!file || fscanf(file, "%lf", &v[GAIN]) != 1) return NULL;
    fclose(file);
    callbacks = *given, logging = on, v[FAIL_AT] = 1e9;
    return v;
}

fmi2Status fmi2SetDebugLogging(C, fmi2Boolean on, size_t n, const fmi2String categories[]) {
    logging = on && n == 1 && !strcmp(categories[0], "logStatusError");
    return fmi2OK;
}

fmi2Status fmi2DoStep(C, fmi2Real time, fmi2Real step, fmi2Boolean final) {
    if (!first_step) first_step = step;
    if (step != first_step || time != v[ELAPSED] / v[GAIN]) return fmi2Error;
    if (time >= v[FAIL_AT]) {
        if (logging) callbacks.logger(callbacks.componentEnvironment, "strict", fmi2Error, "", "#r0# hit stop ##%d", 2);
        return (fmi2Status)v[STATUS];
    }
    v[ELAPSED] += v[GAIN] * step;
    return fmi2OK;
}

fmi2Status fmi2GetReal(C, REFERENCES, fmi2Real x[]) EACH(x[i] = v[r[i]])
fmi2Status fmi2SetReal(C, REFERENCES, const fmi2Real x[]) EACH(v[r[i]] = x[i])
fmi2Status fmi2SetInteger(C, REFERENCES, const fmi2Integer x[]) EACH(v[r[i]] = x[i])
fmi2Status fmi2SetString(C, REFERENCES, const fmi2String x[]) EACH(strcpy(diary, x[i]))
fmi2Status fmi2SetupExperiment(C, fmi2Boolean a, fmi2Real b, fmi2Real d, fmi2Boolean e, fmi2Real f) { return fmi2OK; }
fmi2Status fmi2EnterInitializationMode(C) { return fmi2OK; }
fmi2Status fmi2ExitInitializationMode(C) { return fmi2OK; }
fmi2Status fmi2Terminate(C) { return note("terminate"); }
void fmi2FreeInstance(C) { note("free"); }
