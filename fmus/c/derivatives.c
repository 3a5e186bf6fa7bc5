/* Directional and adjoint derivatives, as products with the model's sparse Jacobian.
 * `shifts` has an element for each of the values: its change, or in an adjoint product its weight. */

/* A zero is passed over, so that a slope that is not finite spoils only the products that it is part of. */
static void carry(Instance *self, int adjoint, size_t result, size_t known, double slope) {
    double from = self->shifts[adjoint ? result : known];
    if (from != 0) self->shifts[adjoint ? known : result] += slope * from;
}

/* To the values that are copies of parameters: the step, and the rows of tables. */
static void carry_copies(Instance *self, int adjoint) {
    if (PERIOD_AT > 0 && self->state.mode != STEPPING) carry(self, adjoint, STEP, PERIOD_AT, 1);
    for (int i = 0; i < N_TABLES; i++) {
        const Table *table = &tables[i];
        size_t row = self->state.rows[i];
        if (table->constants || row == 0) continue;
        for (size_t k = 0; k < table->columns; k++)
            carry(self, adjoint, table->row_at + k, table->parameter_at + (row - 1) * table->columns + k, 1);
    }
}

/* The slopes of the start values come first, and count only in initialisation. */
static void carry_slopes(Instance *self, int adjoint) {
    int first = self->state.mode == INITIALISING ? 0 : N_START_SLOPES;
    for (int i = first; i < N_SLOPES; i++) {
        int at = adjoint ? N_SLOPES - 1 - (i - first) : i;
        carry(self, adjoint, slope_places[at].result, slope_places[at].known, self->slopes[at]);
    }
}

/* Checks that the references are all unknowns or all knowns, and that they have `room` values in all. */
static int have_derivatives(Instance *self, int unknowns, const unsigned *references, size_t count, size_t room) {
    for (size_t i = 0, size; i < count; i++, room -= size) {
        const Variable *variable = referred(self, references[i], room, &size);
        if (!variable) return 0;
        if (unknowns ? references[i] < STATES_AT : references[i] >= OUTPUTS_AT)
            return fail(self, "%s cannot be among the %s", variable->name, unknowns ? "unknowns" : "knowns");
    }
    return room == 0 || fail(self, "the array is longer than the variables");
}

/* The `seeded` variables are the knowns and the `wanted` ones the unknowns, or if `adjoint` the other way round. */
static int differentiate(Instance *self, int adjoint, const unsigned *seeded, size_t seeded_count, const double *seeds,
                         size_t seed_room, const unsigned *wanted, size_t wanted_count, double *products, size_t room) {
    int finite = 1;
    if (!allowed(self, INITIALISING | STEPPING | EXCHANGING | TERMINATED, "give partial derivatives")) return 0;
    if (!have_derivatives(self, adjoint, seeded, seeded_count, seed_room)) return 0;
    if (!have_derivatives(self, !adjoint, wanted, wanted_count, room)) return 0;
    refresh(self, SLOPES);
    if (self->state.outdated & SLOPES) evaluate(self, model_jacobian, self->slopes, NULL, NULL, NULL);
    self->state.outdated &= ~SLOPES;

    memset(self->shifts, 0, sizeof self->shifts);
    for (size_t i = 0; i < seeded_count; i++)
        for (size_t k = 0; k < size_at(seeded[i]); k++) self->shifts[seeded[i] + k] += *seeds++;
    if (!adjoint) carry_copies(self, 0);
    carry_slopes(self, adjoint);
    if (adjoint) carry_copies(self, 1);
    for (size_t i = 0; i < wanted_count; i++)
        for (size_t k = 0; k < size_at(wanted[i]); k++, products++) {
            *products = self->shifts[wanted[i] + k];
            finite = finite && isfinite(*products);
        }
    return finite ? 1 : discard(self, "a partial derivative");
}
