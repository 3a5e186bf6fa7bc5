/* The wrapper under the names of FMI 2.0 co-simulation. */

#include "fmi2Functions.h"

static const fmi2Status statuses[] = {fmi2Error, fmi2OK, [DISCARDED] = fmi2Discard};

#define STATUS(outcome) statuses[outcome]
#define UNSUPPORTED(name, ...) \
    fmi2Status name(fmi2Component c, __VA_ARGS__) { return STATUS(unsupported(c, #name)); }
#define NO_VALUES(type) \
    fmi2Status fmi2Get##type(fmi2Component c, References, fmi2##type v[]) { return STATUS(no_values(c, n)); } \
    fmi2Status fmi2Set##type(fmi2Component c, References, const fmi2##type v[]) { return STATUS(no_values(c, n)); }
/* Steps are never pending and never discarded, so there is no status to ask for. */
#define NO_STATUS(name, type) \
    fmi2Status name(fmi2Component c, const fmi2StatusKind kind, type *value) { return fmi2Discard; }
#define References const fmi2ValueReference references[], size_t n

/* FMI 2 reads the message as a format in which # refers to a variable, and many importers expand no arguments. */
static void report(const Instance *self, int outcome, const char *message) {
    fmi2CallbackLogger log = (fmi2CallbackLogger)self->callback;
    char escaped[1024], *end = escaped;
    for (; *message && end < escaped + sizeof escaped - 2; message++) {
        if (*message == '%' || *message == '#') *end++ = *message;
        *end++ = *message;
    }
    *end = '\0';
    log(self->environment, self->name, STATUS(outcome), category_of(outcome), escaped);
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String categories[]) {
    return STATUS(set_logging(c, on, n, categories));
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    Instance *self;
    if (!callbacks) return NULL;
    self = instantiate(name, guid, type == fmi2ModelExchange, report, (void (*)(void))callbacks->logger,
                       callbacks->componentEnvironment);
    return type == fmi2CoSimulation || (MODEL_EXCHANGE && type == fmi2ModelExchange) ? self : refused(self);
}

void fmi2FreeInstance(fmi2Component c) { free_instance(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) {
    return STATUS(set_experiment(c, start, has_stop, stop));
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return STATUS(enter_initialisation(c)); }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return STATUS(exit_initialisation(c)); }
fmi2Status fmi2Terminate(fmi2Component c) { return STATUS(terminate(c)); }
fmi2Status fmi2Reset(fmi2Component c) { return STATUS(reset(c)); }

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean no_going_back) {
    return STATUS(do_step(c, time, step));
}

fmi2Status fmi2GetReal(fmi2Component c, References, fmi2Real values[]) {
    return STATUS(get_values(c, references, n, values, n));
}

fmi2Status fmi2SetReal(fmi2Component c, References, const fmi2Real values[]) {
    return STATUS(set_values(c, references, n, values, n));
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) { return STATUS(get_state(c, state)); }
fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) { return STATUS(set_state(c, state)); }
fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) { return STATUS(free_state(state)); }

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
    return STATUS(state_size(size));
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size) {
    return STATUS(serialise_state(c, state, bytes, size));
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) {
    return STATUS(deserialise_state(c, bytes, size, state));
}

/* Importers look up every symbol, whatever the FMU declares. */

NO_VALUES(Integer)
NO_VALUES(Boolean)
NO_VALUES(String)

NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetRealStatus, fmi2Real)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetBooleanStatus, fmi2Boolean)
NO_STATUS(fmi2GetStringStatus, fmi2String)

UNSUPPORTED(fmi2SetRealInputDerivatives, References, const fmi2Integer orders[], const fmi2Real values[])
UNSUPPORTED(fmi2GetRealOutputDerivatives, References, const fmi2Integer orders[], fmi2Real values[])

fmi2Status fmi2CancelStep(fmi2Component c) { return STATUS(unsupported(c, "fmi2CancelStep")); }

#if !MODEL_EXCHANGE
UNSUPPORTED(fmi2GetDirectionalDerivative, References, const fmi2ValueReference knowns[], size_t k,
            const fmi2Real seed[], fmi2Real derivatives[])
#endif
