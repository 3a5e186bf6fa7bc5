/* What the wrapper needs to know of a model. The model's generated file fills these in. */

#include <float.h>
#include <math.h>
#include <stddef.h>

/* CasADi's functions stay inside this translation unit. */
#if defined(__GNUC__)
#define CASADI_SYMBOL_EXPORT static __attribute__((unused))
#else
#define CASADI_SYMBOL_EXPORT static
#endif

/* When a variable may be set. */
typedef enum { NEVER, BEFORE_STEPPING, AS_PARAMETER, AS_INPUT, AS_STATE } Access;

/* A scalar or array in the model's one vector of values. An index into that vector is a value reference. */
typedef struct {
    const char *name;
    size_t first, size;
    Access access;
    double minimum, maximum;
} Variable;

/* A table whose current row is copied into the values at `row_at`. */
typedef struct {
    const double *constants; /* NULL if the table is the parameter at `parameter_at` */
    size_t parameter_at, rows, columns, row_at;
} Table;

/* Where a nonzero of the Jacobian belongs: two indices into the values. */
typedef struct {
    unsigned result, known;
} Place;
