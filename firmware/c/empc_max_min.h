/* Evaluates a law of max-min expressions under shallow trees. Do not include this file yourself: a
 * controller's source file includes it after empc_runtime.h.
 *
 * The law works on the coordinates z: the saturated words, or fewer sums of them. The value of a row
 * (c, d) is (c.z + d) >> shift. empc_functions has (mirror, root) for each output, then for the
 * status. If there is a mirror row and its value is negative, z is negated, and so is an output.
 *
 * A link k >= 0 is node k, and a negative link a leaf whose entries start at -1 - k. An entry is
 * 4 * row + ending. The entries form terms, and a leaf gives the largest of its terms' least values.
 * The status is EMPC_OK if that is 0 or more.
 */

#if !defined(EMPC_MAX_MIN_FORMAT) || EMPC_MAX_MIN_FORMAT != 2
#error "empc_max_min.h and the controller come from different versions of empc. Build it again."
#endif

#define EMPC_ENDS_TERM 3u /* either ending, since a leaf's end is also a term's */
#define EMPC_ENDS_LEAF 2u

/* Not shifted, which leaves its sign as it is. Inlined, so that the coordinates stay in registers. */
static EMPC_INLINE empc_sum empc_row_sum(size_t row, const empc_coordinate *z)
{
    empc_sum sum = EMPC_READ(empc_row_constants, [row]);
#define EMPC_ADD_TERM(i) \
    sum += EMPC_PRODUCT(empc_sum, empc_row_product, EMPC_READ(empc_row_gains, [row][i]), z[i]);
    EMPC_EACH_COORDINATE(EMPC_ADD_TERM)
#undef EMPC_ADD_TERM
    return sum;
}

/* Saturated to 32 bits, which spares a small processor the registers for two longer extremes. The
 * mask changes no shift. It tells the compiler when it needs no code for shifts of 32 or more. */
static EMPC_INLINE int32_t empc_row_value(size_t row, const empc_coordinate *z)
{
    const uint_least8_t shift = (uint_least8_t)(EMPC_READ(empc_row_shifts, [row]) & EMPC_SHIFT_MASK);
    const empc_sum value = empc_shift_down(empc_row_sum(row, z), shift);

    return value == (int32_t)value ? (int32_t)value : value < 0 ? INT32_MIN : INT32_MAX;
}

/* Writes the coordinates as the function sees them, and returns the sign that it gave them. */
static EMPC_INLINE int32_t empc_mirror(int function, const empc_coordinate *given, empc_coordinate *z)
{
    const int32_t row = EMPC_READ(empc_functions, [function][0]);
    const int32_t sign = row >= 0 && empc_row_sum((size_t)row, given) < 0 ? -1 : 1;
#define EMPC_COPY(i) z[i] = (empc_coordinate)(sign * given[i]);
    EMPC_EACH_COORDINATE(EMPC_COPY)
#undef EMPC_COPY
    return sign;
}

/* The first entry of the leaf that z reaches. */
static EMPC_INLINE size_t empc_find_leaf(int function, const empc_coordinate *z)
{
    int32_t link = EMPC_READ(empc_functions, [function][1]);

    for (int32_t levels = EMPC_DEPTH; link >= 0 && levels > 0; --levels) {
        size_t side = 0;
        if (empc_row_sum(EMPC_READ(empc_node_rows, [link]), z) >= 0) {
            EMPC_KEEP_BRANCH();
            side = 1;
        }
        link = EMPC_READ(empc_node_links, [link][side]);
    }
    return (size_t)(-1 - link);
}

static int32_t empc_output(int output, const empc_coordinate *given)
{
    empc_coordinate z[EMPC_COORDINATE_COUNT];
    const int32_t sign = empc_mirror(output, given, z);
    /* Starting at the limits clamps the result. */
    int32_t least = EMPC_LARGEST_OUTPUT, most = -EMPC_LARGEST_OUTPUT;

    for (size_t at = empc_find_leaf(output, z); at < EMPC_ENTRY_COUNT; ++at) {
        const size_t entry = EMPC_READ(empc_entries, [at]);
        const int32_t value = empc_row_value(entry >> 2, z);
        least = value < least ? value : least;
        if (entry & EMPC_ENDS_TERM) {
            most = least > most ? least : most;
            least = EMPC_LARGEST_OUTPUT;
            if (entry & EMPC_ENDS_LEAF) {
                break;
            }
        }
    }
    return sign * most;
}

/* Only signs matter: a term's least sum is negative exactly if the OR of its sums is. */
static int empc_is_feasible(const empc_coordinate *given)
{
    empc_coordinate z[EMPC_COORDINATE_COUNT];
    empc_sum term = 0;

    (void)empc_mirror(EMPC_OUTPUT_COUNT, given, z);
    for (size_t at = empc_find_leaf(EMPC_OUTPUT_COUNT, z); at < EMPC_ENTRY_COUNT; ++at) {
        const size_t entry = EMPC_READ(empc_entries, [at]);
        term |= empc_row_sum(entry >> 2, z);
        if (entry & EMPC_ENDS_TERM) {
            if (term >= 0 || (entry & EMPC_ENDS_LEAF)) {
                return term >= 0;
            }
            term = 0;
        }
    }
    return 0;
}

#ifdef EMPC_LARGEST_COORDINATE
static empc_coordinate empc_coordinate_of(int k, const empc_word *words)
{
    empc_sum sum = EMPC_READ(empc_coordinate_constants, [k]);
#define EMPC_ADD_TERM(i) \
    sum += EMPC_PRODUCT(empc_sum, empc_coordinate_product, EMPC_READ(empc_coordinate_gains, [k][i]), words[i]);
    EMPC_EACH_PARAMETER(EMPC_ADD_TERM)
#undef EMPC_ADD_TERM
    sum = empc_shift_down(sum, EMPC_READ(empc_coordinate_shifts, [k]));
    sum = sum > EMPC_LARGEST_COORDINATE ? EMPC_LARGEST_COORDINATE : sum;
    return (empc_coordinate)(sum < -EMPC_LARGEST_COORDINATE ? -EMPC_LARGEST_COORDINATE : sum);
}
#endif

static empc_status empc_run(const int32_t *lanes, int32_t *outputs)
{
    empc_word words[EMPC_PARAMETER_COUNT];
    int in_range = 1;

    for (int i = 0; i < EMPC_PARAMETER_COUNT; ++i) {
        words[i] = (empc_word)empc_saturate(lanes[i]);
        in_range &= words[i] == lanes[i];
    }
#ifdef EMPC_LARGEST_COORDINATE
    empc_coordinate z[EMPC_COORDINATE_COUNT];
    for (int k = 0; k < EMPC_COORDINATE_COUNT; ++k) {
        z[k] = empc_coordinate_of(k, words);
    }
#else
    const empc_coordinate *z = words;
#endif

    for (int output = 0; output < EMPC_OUTPUT_COUNT; ++output) {
        outputs[output] = empc_output(output, z);
    }
    const empc_status status = empc_is_feasible(z) ? EMPC_OK : EMPC_INFEASIBLE;
    return in_range ? status : EMPC_OUT_OF_RANGE;
}
