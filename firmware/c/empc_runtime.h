/* Evaluates an empc controller. Do not include this file yourself: each controller's source file
 * includes it after its own types and tables, and so gets a private copy that is compiled for them.
 *
 * A plane (c, d) sends the words q "above" when c.q + d >= 0, and "below" otherwise. A link k >= 0
 * is node k; a negative link is a leaf of value -1 - k. A leaf of the law tree holds the index of
 * a law, and a leaf of the status tree a status.
 *
 * empc_sum holds every product and partial sum for words within the input limit, and is wider
 * than every shift. No arithmetic relies on the width of int.
 */

#if !defined(EMPC_TABLE_FORMAT) || EMPC_TABLE_FORMAT != 1
#error "empc_runtime.h and the controller come from different versions of empc. Build it again."
#endif

static int32_t empc_clamp(empc_sum value, int32_t limit)
{
    if (value > limit) {
        return limit;
    }
    return value < -limit ? -limit : (int32_t)value;
}

/* Rounds down. C leaves the right shift of a negative number to the compiler. */
static empc_sum empc_shift_down(empc_sum value, uint8_t shift)
{
    return value >= 0 ? value >> shift : -1 - ((-1 - value) >> shift);
}

/* The value of the leaf that the words reach from `link`. */
static empc_link empc_descend(empc_link link, const int32_t *words)
{
    for (empc_link levels = EMPC_DEPTH; levels > 0 && link >= 0; --levels) {
        const empc_plane_index plane = empc_node_planes[link];
        empc_sum sum = empc_plane_constants[plane];
        for (int i = 0; i < EMPC_PARAMETER_COUNT; ++i) {
            sum += (empc_sum)empc_plane_gains[plane][i] * words[i];
        }
        link = empc_node_links[link][sum >= 0 ? 1 : 0];
    }
    return (empc_link)(-1 - link);
}

static int32_t empc_apply_law(empc_link law, int output, const int32_t *words)
{
    empc_sum sum = empc_law_constants[law][output];
    for (int i = 0; i < EMPC_PARAMETER_COUNT; ++i) {
        sum += (empc_sum)empc_law_gains[law][output][i] * words[i];
    }
    return empc_clamp(empc_shift_down(sum, empc_law_shifts[law][output]), EMPC_LARGEST_OUTPUT);
}

static empc_status empc_run(const int32_t *lanes, int32_t *outputs)
{
    int32_t words[EMPC_PARAMETER_COUNT];
    int32_t sign = 1;
    empc_status status = EMPC_OK;

    for (int i = 0; i < EMPC_PARAMETER_COUNT; ++i) {
        words[i] = lanes[i] == EMPC_NOT_A_NUMBER ? 0 : empc_clamp(lanes[i], EMPC_LARGEST_INPUT);
        if (words[i] != lanes[i]) {
            status = EMPC_OUT_OF_RANGE;
        }
    }

#ifdef EMPC_MIRROR_AXIS
    /* The control law is odd, so the tables hold only one half of it. */
    if (words[EMPC_MIRROR_AXIS] < 0) {
        sign = -1;
        for (int i = 0; i < EMPC_PARAMETER_COUNT; ++i) {
            words[i] = -words[i];
        }
    }
#endif

    const empc_link law = empc_descend(EMPC_LAW_ROOT, words);
    for (int output = 0; output < EMPC_OUTPUT_COUNT; ++output) {
        outputs[output] = sign * empc_apply_law(law, output, words);
    }

    if (status == EMPC_OK && empc_descend(EMPC_STATUS_ROOT, words) != (empc_link)EMPC_OK) {
        status = EMPC_INFEASIBLE;
    }
    return status;
}
