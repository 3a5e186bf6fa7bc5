/* Model exchange and partial derivatives under the names of FMI 2.0. */

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { return STATUS(set_time(c, time)); }
fmi2Status fmi2EnterEventMode(fmi2Component c) { return STATUS(enter_event(c)); }
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { return STATUS(enter_continuous_time(c)); }

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) {
    return STATUS(set_states(c, x, n));
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { return STATUS(get_states(c, x, n)); }
fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real rates[], size_t n) { return STATUS(get_rates(c, rates, n)); }
fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real z[], size_t n) { return STATUS(get_indicators(c, n)); }

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real values[], size_t n) {
    return STATUS(get_nominals(c, values, n));
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    Event event;
    int success = handle_event(c, &event);
    *info = (fmi2EventInfo){.valuesOfContinuousStatesChanged = event.moved_states,
                            .nextEventTimeDefined = event.has_next,
                            .nextEventTime = event.next_time};
    return STATUS(success);
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_going_back, fmi2Boolean *event,
                                       fmi2Boolean *stop) {
    *stop = fmi2False;
    return STATUS(complete_step(c, event));
}

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, References, const fmi2ValueReference knowns[], size_t k,
                                        const fmi2Real seed[], fmi2Real derivatives[]) {
    return STATUS(differentiate(c, 0, knowns, k, seed, k, references, n, derivatives, n));
}
