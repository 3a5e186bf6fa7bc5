/* The wrapper under the names of FMI 3.0 co-simulation. */

#include "fmi3Functions.h"

static const fmi3Status statuses[] = {fmi3Error, fmi3OK, [DISCARDED] = fmi3Discard};

#define STATUS(outcome) statuses[outcome]
#define UNSUPPORTED(name, ...) \
    fmi3Status name(fmi3Instance c, __VA_ARGS__) { return STATUS(unsupported(c, #name)); }
#define UNSUPPORTED_MODE(name) \
    fmi3Status name(fmi3Instance c) { return STATUS(unsupported(c, #name)); }
#define EMPTY_ONLY(name, ...) \
    fmi3Status name(fmi3Instance c, References, __VA_ARGS__) { return STATUS(no_values(c, n)); }
#define NO_VALUES(type) \
    EMPTY_ONLY(fmi3Get##type, fmi3##type values[], size_t size) \
    EMPTY_ONLY(fmi3Set##type, const fmi3##type values[], size_t size)
#define References const fmi3ValueReference references[], size_t n

static void report(const Instance *self, int outcome, const char *message) {
    ((fmi3LogMessageCallback)self->callback)(self->environment, STATUS(outcome), category_of(outcome), message);
}

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t n, const fmi3String categories[]) {
    return STATUS(set_logging(c, on, n, categories));
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                         fmi3Boolean logging, fmi3Boolean event_mode, fmi3Boolean early_return,
                                         References, fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
                                         fmi3IntermediateUpdateCallback intermediate_update) {
    Instance *self = instantiate(name, token, 0, report, (void (*)(void))log, environment);
    return event_mode ? refused(self) : self;
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                          fmi3Boolean logging, fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback log) {
    Instance *self = instantiate(name, token, 1, report, (void (*)(void))log, environment);
    return MODEL_EXCHANGE ? self : refused(self);
}

void fmi3FreeInstance(fmi3Instance c) { free_instance(c); }

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance, fmi3Float64 tolerance,
                                       fmi3Float64 start, fmi3Boolean has_stop, fmi3Float64 stop) {
    return STATUS(set_experiment(c, start, has_stop, stop) && enter_initialisation(c));
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { return STATUS(exit_initialisation(c)); }
fmi3Status fmi3Terminate(fmi3Instance c) { return STATUS(terminate(c)); }
fmi3Status fmi3Reset(fmi3Instance c) { return STATUS(reset(c)); }

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 step, fmi3Boolean no_going_back,
                      fmi3Boolean *event, fmi3Boolean *stop, fmi3Boolean *returned_early, fmi3Float64 *reached) {
    int success = do_step(c, time, step);
    *event = *stop = *returned_early = fmi3False;
    *reached = success ? time + step : time;
    return STATUS(success);
}

fmi3Status fmi3GetFloat64(fmi3Instance c, References, fmi3Float64 values[], size_t size) {
    return STATUS(get_values(c, references, n, values, size));
}

fmi3Status fmi3SetFloat64(fmi3Instance c, References, const fmi3Float64 values[], size_t size) {
    return STATUS(set_values(c, references, n, values, size));
}

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *state) { return STATUS(get_state(c, state)); }
fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState state) { return STATUS(set_state(c, state)); }
fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *state) { return STATUS(free_state(state)); }

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState state, size_t *size) {
    return STATUS(state_size(size));
}

fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState state, fmi3Byte bytes[], size_t size) {
    return STATUS(serialise_state(c, state, bytes, size));
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size, fmi3FMUState *state) {
    return STATUS(deserialise_state(c, bytes, size, state));
}

/* Importers look up every symbol, whatever the FMU declares. */

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token, fmi3String resources,
                                               fmi3Boolean visible, fmi3Boolean logging,
                                               fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
                                               fmi3ClockUpdateCallback clock_update, fmi3LockPreemptionCallback lock,
                                               fmi3UnlockPreemptionCallback unlock) {
    return refused(instantiate(name, token, 0, report, (void (*)(void))log, environment));
}

NO_VALUES(Float32)
NO_VALUES(Int8)
NO_VALUES(UInt8)
NO_VALUES(Int16)
NO_VALUES(UInt16)
NO_VALUES(Int32)
NO_VALUES(UInt32)
NO_VALUES(Int64)
NO_VALUES(UInt64)
NO_VALUES(Boolean)
NO_VALUES(String)
EMPTY_ONLY(fmi3GetBinary, size_t sizes[], fmi3Binary values[], size_t size)
EMPTY_ONLY(fmi3SetBinary, const size_t sizes[], const fmi3Binary values[], size_t size)
EMPTY_ONLY(fmi3GetClock, fmi3Clock values[])
EMPTY_ONLY(fmi3SetClock, const fmi3Clock values[])

UNSUPPORTED_MODE(fmi3EnterStepMode)
UNSUPPORTED_MODE(fmi3EnterConfigurationMode)
UNSUPPORTED_MODE(fmi3ExitConfigurationMode)
UNSUPPORTED_MODE(fmi3EvaluateDiscreteStates)

UNSUPPORTED(fmi3GetNumberOfVariableDependencies, fmi3ValueReference reference, size_t *count)
UNSUPPORTED(fmi3GetVariableDependencies, fmi3ValueReference dependent, size_t elements[],
            fmi3ValueReference independents[], size_t their_elements[], fmi3DependencyKind kinds[], size_t count)
UNSUPPORTED(fmi3GetOutputDerivatives, References, const fmi3Int32 orders[], fmi3Float64 values[], size_t size)

UNSUPPORTED(fmi3GetIntervalDecimal, References, fmi3Float64 intervals[], fmi3IntervalQualifier qualifiers[])
UNSUPPORTED(fmi3GetIntervalFraction, References, fmi3UInt64 counters[], fmi3UInt64 resolutions[],
            fmi3IntervalQualifier qualifiers[])
UNSUPPORTED(fmi3GetShiftDecimal, References, fmi3Float64 shifts[])
UNSUPPORTED(fmi3GetShiftFraction, References, fmi3UInt64 counters[], fmi3UInt64 resolutions[])
UNSUPPORTED(fmi3SetIntervalDecimal, References, const fmi3Float64 intervals[])
UNSUPPORTED(fmi3SetIntervalFraction, References, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
UNSUPPORTED(fmi3SetShiftDecimal, References, const fmi3Float64 shifts[])
UNSUPPORTED(fmi3SetShiftFraction, References, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
UNSUPPORTED(fmi3ActivateModelPartition, fmi3ValueReference clock, fmi3Float64 time)

#if !MODEL_EXCHANGE
UNSUPPORTED_MODE(fmi3EnterEventMode)
UNSUPPORTED_MODE(fmi3EnterContinuousTimeMode)
UNSUPPORTED(fmi3GetDirectionalDerivative, References, const fmi3ValueReference knowns[], size_t k,
            const fmi3Float64 seed[], size_t seed_size, fmi3Float64 sensitivity[], size_t size)
UNSUPPORTED(fmi3GetAdjointDerivative, References, const fmi3ValueReference knowns[], size_t k, const fmi3Float64 seed[],
            size_t seed_size, fmi3Float64 sensitivity[], size_t size)
UNSUPPORTED(fmi3UpdateDiscreteStates, fmi3Boolean *again, fmi3Boolean *stop, fmi3Boolean *new_nominals,
            fmi3Boolean *new_states, fmi3Boolean *has_next_event, fmi3Float64 *next_event)
UNSUPPORTED(fmi3CompletedIntegratorStep, fmi3Boolean no_going_back, fmi3Boolean *event, fmi3Boolean *stop)
UNSUPPORTED(fmi3SetTime, fmi3Float64 time)
UNSUPPORTED(fmi3SetContinuousStates, const fmi3Float64 values[], size_t size)
UNSUPPORTED(fmi3GetContinuousStates, fmi3Float64 values[], size_t size)
UNSUPPORTED(fmi3GetContinuousStateDerivatives, fmi3Float64 values[], size_t size)
UNSUPPORTED(fmi3GetNominalsOfContinuousStates, fmi3Float64 values[], size_t size)
UNSUPPORTED(fmi3GetEventIndicators, fmi3Float64 values[], size_t size)
UNSUPPORTED(fmi3GetNumberOfEventIndicators, size_t *count)
UNSUPPORTED(fmi3GetNumberOfContinuousStates, size_t *count)
#endif
