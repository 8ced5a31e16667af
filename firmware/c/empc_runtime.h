/* Evaluates an empc controller. Do not include this file yourself: each controller's source file
 * includes it after its own types and tables, and so gets a private copy that is compiled for them.
 *
 * A plane (c, d) sends the words q "above" when c.q + d >= 0, and "below" otherwise. A link k >= 0
 * is node k; a negative link is a leaf of value -1 - k. A leaf of the law tree holds the index of
 * a law, and a leaf of the status tree a status.
 *
 * For words within the input limit, the two product types hold one gain times one word, and
 * empc_sum holds every partial sum and is wider than every shift. No arithmetic relies on the width
 * of int. EMPC_EACH_PARAMETER unrolls the sums whatever the compiler and its options.
 */

#if !defined(EMPC_TABLE_FORMAT) || EMPC_TABLE_FORMAT != 2
#error "empc_runtime.h and the controller come from different versions of empc. Build it again."
#endif

#include <stddef.h>

/* A narrower product pays only where one of 64 bits takes several instructions. */
#if defined(__thumb2__) || SIZE_MAX > UINT32_MAX
#define EMPC_PRODUCT(type, gain, word) ((empc_sum)(gain) * (word))
#else
#define EMPC_PRODUCT(type, gain, word) ((type)(gain) * (word))
#endif

/* A large processor runs ahead on a guessed branch, which beats waiting for each sum. A small one
 * is left to choose without a branch, so that every level takes the same time. */
#if defined(__GNUC__) && SIZE_MAX > UINT32_MAX
#define EMPC_KEEP_BRANCH() __asm__ volatile("")
#else
#define EMPC_KEEP_BRANCH() (void)0
#endif

/* Rounds down. C leaves the right shift of a negative number to the compiler. */
static empc_sum empc_shift_down(empc_sum value, uint8_t shift)
{
    return value >= 0 ? value >> shift : -1 - ((-1 - value) >> shift);
}

/* The value of the leaf that the words reach from `link`. */
static int32_t empc_descend(int32_t link, const empc_word *words)
{
    for (int32_t levels = EMPC_DEPTH; link >= 0 && levels > 0; --levels) {
        const size_t plane = empc_node_planes[link];
        const empc_plane_gain *gains = empc_plane_gains[plane];
        empc_sum sum = empc_plane_constants[plane];
#define EMPC_ADD_TERM(i) sum += EMPC_PRODUCT(empc_plane_product, gains[i], words[i]);
        EMPC_EACH_PARAMETER(EMPC_ADD_TERM)
#undef EMPC_ADD_TERM
        size_t side = 0;
        if (sum >= 0) {
            EMPC_KEEP_BRANCH();
            side = 1;
        }
        link = empc_node_links[link][side];
    }
    return -1 - link;
}

static int32_t empc_apply_law(int32_t law, int output, const empc_word *words)
{
    const empc_law_gain *gains = empc_law_gains[law][output];
    empc_sum sum = empc_law_constants[law][output];
#define EMPC_ADD_TERM(i) sum += EMPC_PRODUCT(empc_law_product, gains[i], words[i]);
    EMPC_EACH_PARAMETER(EMPC_ADD_TERM)
#undef EMPC_ADD_TERM
    sum = empc_shift_down(sum, empc_law_shifts[law][output]);
    if (sum > EMPC_LARGEST_OUTPUT) {
        return EMPC_LARGEST_OUTPUT;
    }
    return sum < -EMPC_LARGEST_OUTPUT ? -EMPC_LARGEST_OUTPUT : (int32_t)sum;
}

static int32_t empc_saturate(int32_t lane)
{
    if (lane > EMPC_LARGEST_INPUT) {
        return EMPC_LARGEST_INPUT;
    }
    if (lane >= -EMPC_LARGEST_INPUT) {
        return lane;
    }
    return lane == EMPC_NOT_A_NUMBER ? 0 : -EMPC_LARGEST_INPUT;
}

static empc_status empc_run(const int32_t *lanes, int32_t *outputs)
{
    empc_word words[EMPC_PARAMETER_COUNT];
    empc_status status = EMPC_OK;
#ifdef EMPC_MIRROR_AXIS
    /* The control law is odd, so the tables hold only one half of it. */
    const int32_t sign = empc_saturate(lanes[EMPC_MIRROR_AXIS]) < 0 ? -1 : 1;
#else
    const int32_t sign = 1;
#endif

    for (int i = 0; i < EMPC_PARAMETER_COUNT; ++i) {
        const int32_t word = empc_saturate(lanes[i]);
        if (word != lanes[i]) {
            status = EMPC_OUT_OF_RANGE;
        }
        words[i] = (empc_word)(sign * word);
    }

    const int32_t law = empc_descend(EMPC_LAW_ROOT, words);
    for (int output = 0; output < EMPC_OUTPUT_COUNT; ++output) {
        outputs[output] = sign * empc_apply_law(law, output, words);
    }

    if (status == EMPC_OK && empc_descend(EMPC_STATUS_ROOT, words) != (int32_t)EMPC_OK) {
        status = EMPC_INFEASIBLE;
    }
    return status;
}

/* Continues a CRC-32 over entries of `width` bytes, low byte first on any processor. The table is
 * volatile here so that the compiler reads the memory and cannot work the answer out itself. */
static uint32_t empc_crc(uint32_t crc, const volatile void *table, size_t size, size_t width)
{
    const volatile unsigned char *bytes = (const volatile unsigned char *)table;
    const uint16_t one = 1;
    const size_t reversal = *(const unsigned char *)&one ? 0 : width - 1;

    for (size_t at = 0; at < size; ++at) {
        crc ^= bytes[at ^ reversal];
        for (int bit = 0; bit < 8; ++bit) {
            crc = (crc >> 1) ^ ((crc & 1u) ? UINT32_C(0xEDB88320) : 0u);
        }
    }
    return crc;
}

static int empc_tables_are_intact(void)
{
    uint32_t crc = UINT32_MAX;
#define EMPC_ADD_TABLE(table, type) crc = empc_crc(crc, table, sizeof table, sizeof(type));
    EMPC_EACH_TABLE(EMPC_ADD_TABLE)
#undef EMPC_ADD_TABLE
    return (crc ^ UINT32_MAX) == EMPC_TABLE_CRC;
}
