/* Model exchange and partial derivatives under the names of FMI 3.0. */

fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) { return STATUS(set_time(c, time)); }
fmi3Status fmi3EnterEventMode(fmi3Instance c) { return STATUS(enter_event(c)); }
fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) { return STATUS(enter_continuous_time(c)); }

fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 values[], size_t size) {
    return STATUS(set_states(c, values, size));
}

fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 values[], size_t size) {
    return STATUS(get_states(c, values, size));
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 values[], size_t size) {
    return STATUS(get_rates(c, values, size));
}

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 values[], size_t size) {
    return STATUS(get_nominals(c, values, size));
}

fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 values[], size_t size) {
    return STATUS(get_indicators(c, size));
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *count) {
    *count = 0;
    return STATUS(c != NULL);
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *count) {
    *count = N_CONTINUOUS;
    return STATUS(c != NULL);
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *stop, fmi3Boolean *new_nominals,
                                    fmi3Boolean *new_states, fmi3Boolean *has_next_event, fmi3Float64 *next_event) {
    Event event;
    int success = handle_event(c, &event);
    *again = *stop = *new_nominals = fmi3False;
    *new_states = event.moved_states;
    *has_next_event = event.has_next;
    *next_event = event.next_time;
    return STATUS(success);
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean no_going_back, fmi3Boolean *event,
                                       fmi3Boolean *stop) {
    int needs_event, success = complete_step(c, &needs_event);
    *event = needs_event;
    *stop = fmi3False;
    return STATUS(success);
}

fmi3Status fmi3GetDirectionalDerivative(fmi3Instance c, References, const fmi3ValueReference knowns[], size_t k,
                                        const fmi3Float64 seed[], size_t seed_size, fmi3Float64 sensitivity[],
                                        size_t size) {
    return STATUS(differentiate(c, 0, knowns, k, seed, seed_size, references, n, sensitivity, size));
}

fmi3Status fmi3GetAdjointDerivative(fmi3Instance c, References, const fmi3ValueReference knowns[], size_t k,
                                    const fmi3Float64 seed[], size_t seed_size, fmi3Float64 sensitivity[],
                                    size_t size) {
    return STATUS(differentiate(c, 1, references, n, seed, seed_size, knowns, k, sensitivity, size));
}
