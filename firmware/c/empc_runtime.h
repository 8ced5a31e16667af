/* Evaluates an empc controller. Do not include this file yourself: each controller's source file
 * includes it after its own types and tables, and so gets a private copy that is compiled for them.
 *
 * A plane (c, d) sends the words q "above" when c.q + d >= 0, and "below" otherwise. A link k >= 0
 * is node k; a negative link is a leaf of value -1 - k. A leaf of the law tree holds the index of
 * a law, and a leaf of the status tree a status.
 *
 * For words within the input limit, the two product types hold one gain times one word,
 * empc_plane_sum holds every partial sum of a plane, and empc_sum those of a law; it is also wider
 * than every shift. No arithmetic relies on the width of int or of char. EMPC_EACH_PARAMETER unrolls
 * the sums whatever the compiler and its options.
 *
 * Nodes, planes and laws each come as plain tables, or as one *packed* table whose rows are strings
 * of bits, the lowest first. A node has its plane, then the links below and above, each with
 * EMPC_LINK_BIAS added. A plane or a law has its gains and its constant in two's complement, and a
 * law then its shift.
 */

#if !defined(EMPC_TABLE_FORMAT) || EMPC_TABLE_FORMAT != 5
#error "empc_runtime.h and the controller come from different versions of empc. Build it again."
#endif

#include <stddef.h>

/* The value of `entry`, which lies in `table`. An AVR needs other instructions to read its flash. */
#ifdef EMPC_AVR_FLASH
#ifdef __AVR_HAVE_ELPM__
typedef uint32_t empc_address;
#define EMPC_ADDRESS pgm_get_far_address
#define EMPC_FLASH(size, from) pgm_read_##size##_far(from)
#else
typedef size_t empc_address;
#define EMPC_ADDRESS(table) ((size_t)(table))
#define EMPC_FLASH(size, from) pgm_read_##size(from)
#endif

/* The compiler keeps one branch, and the value in registers. */
#define EMPC_FETCH(table, entry) __extension__({ \
    union { uint8_t byte; uint16_t word; uint32_t dwords[2]; __typeof__(entry) value; } copy; \
    const empc_address from = EMPC_ADDRESS(table) + ((size_t)&(entry) - (size_t)(table)); \
    if (sizeof(entry) == 1) { \
        copy.byte = EMPC_FLASH(byte, from); \
    } else if (sizeof(entry) == 2) { \
        copy.word = EMPC_FLASH(word, from); \
    } else { \
        copy.dwords[0] = EMPC_FLASH(dword, from); \
        copy.dwords[1] = sizeof(entry) == 8 ? EMPC_FLASH(dword, from + 4) : 0; \
    } \
    copy.value; \
})
#else
#define EMPC_FETCH(table, entry) (entry)
#endif
#define EMPC_READ(table, subscripts) EMPC_FETCH(table, table subscripts)

/* A narrower product pays only where one of 64 bits takes several instructions. */
#if defined(__thumb2__) || SIZE_MAX > UINT32_MAX
#define EMPC_PRODUCT(sum_type, type, gain, word) ((sum_type)(gain) * (word))
#else
#define EMPC_PRODUCT(sum_type, type, gain, word) ((type)(gain) * (word))
#endif

#ifdef __GNUC__
#define EMPC_ALWAYS_INLINE __inline__ __attribute__((always_inline))
#define EMPC_NEVER_INLINE __attribute__((noinline))
/* Keeps a value in a register. The compiler would otherwise work it out later, or again. */
#define EMPC_HOLD(value) __asm__("" : "+r"(value))
#else
#define EMPC_ALWAYS_INLINE
#define EMPC_NEVER_INLINE
#endif
#if !defined(__OPTIMIZE_SIZE__) && !defined(__AVR__)
#define EMPC_INLINE EMPC_ALWAYS_INLINE
#else
#define EMPC_INLINE
#endif

/* A large processor runs ahead on a guessed branch, which beats waiting for each sum. A small one
 * is left to choose without a branch. */
#if defined(__GNUC__) && SIZE_MAX > UINT32_MAX
#define EMPC_KEEP_BRANCH() __asm__ volatile("")
#else
#define EMPC_KEEP_BRANCH() (void)0
#endif

/* Rounds down. C leaves the right shift of a negative number to the compiler. */
static empc_sum empc_shift_down(empc_sum value, uint_least8_t shift)
{
    return value >= 0 ? value >> shift : -1 - ((-1 - value) >> shift);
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

#ifndef EMPC_MAX_MIN_FORMAT /* that form has its law in empc_max_min.h */

#if defined(EMPC_LINK_BITS) || defined(EMPC_PLANE_GAIN_BITS) || defined(EMPC_LAW_GAIN_BITS)
#ifdef EMPC_AVR_FLASH
/* Up to 32 bits from bit `at` on. An AVR shifts by one bit at a time, so it starts at their byte. */
static EMPC_ALWAYS_INLINE uint32_t empc_bits(empc_address row, int at, int bits)
{
    const empc_address from = row + (empc_address)(at / 8);
    const int skipped = at % 8;
    uint32_t field = skipped + bits <= 16 ? (uint32_t)(EMPC_FLASH(word, from) >> skipped)
                                          : EMPC_FLASH(dword, from) >> skipped;
    if (skipped + bits > 32) {
        field |= (uint32_t)(uint8_t)(EMPC_FLASH(byte, from + 4) << (8 - skipped)) << 24;
    }
    return field & (UINT32_MAX >> (32 - bits));
}
#define EMPC_BITS(table, row, at, bits) \
    empc_bits(EMPC_ADDRESS(table) + ((size_t)(table row) - (size_t)(table)), at, bits)
#else
/* Up to 32 bits from bit `at` on. Inlined, this is a few instructions. */
static EMPC_ALWAYS_INLINE uint32_t empc_bits(const uint32_t *row, int at, int bits)
{
    const int skipped = at % 32;
    uint32_t field = row[at / 32] >> skipped;

    if (skipped + bits > 32) {
        field |= row[at / 32 + 1] << (32 - skipped);
    }
    return field & (UINT32_MAX >> (32 - bits));
}
#define EMPC_BITS(table, row, at, bits) empc_bits(table row, at, bits)
#endif
#endif

#if defined(EMPC_PLANE_GAIN_BITS) || defined(EMPC_LAW_GAIN_BITS)
/* Of at most 31 bits. */
static EMPC_ALWAYS_INLINE int32_t empc_signed(uint32_t field, int bits)
{
    const uint32_t sign = UINT32_C(1) << (bits - 1);
#ifdef __AVR__ /* whose compiler would make two long shifts of the other form */
    return field & sign ? (int32_t)(field - sign) - (int32_t)sign : (int32_t)field;
#else
    return (int32_t)(field ^ sign) - (int32_t)sign;
#endif
}

#define EMPC_SIGNED(table, row, at, bits) empc_signed(EMPC_BITS(table, row, at, bits), bits)
#define EMPC_LONG(table, row, at, bits) \
    (EMPC_SIGNED(table, row, (at) + 32, (bits) - 32) * (INT64_C(1) << 32) + EMPC_BITS(table, row, at, 32))
#endif

#ifdef EMPC_PLANE_GAIN_BITS
#define EMPC_PLANE_GAIN(row, i) EMPC_SIGNED(empc_planes, row, (i) * EMPC_PLANE_GAIN_BITS, EMPC_PLANE_GAIN_BITS)
#define EMPC_PLANE_CONSTANT(row) EMPC_PLANE_CONSTANT_FIELD( \
    empc_planes, row, EMPC_PARAMETER_COUNT * EMPC_PLANE_GAIN_BITS, EMPC_PLANE_CONSTANT_BITS)
#if EMPC_PLANE_CONSTANT_BITS > 32
#define EMPC_PLANE_CONSTANT_FIELD EMPC_LONG
#else
#define EMPC_PLANE_CONSTANT_FIELD EMPC_SIGNED
#endif
#else
#define EMPC_PLANE_GAIN(row, i) EMPC_READ(empc_plane_gains, row[i])
#define EMPC_PLANE_CONSTANT(row) EMPC_READ(empc_plane_constants, row)
#endif

#ifdef EMPC_LAW_GAIN_BITS
#define EMPC_LAW_GAINS_END (EMPC_PARAMETER_COUNT * EMPC_LAW_GAIN_BITS)
#define EMPC_LAW_GAIN(row, i) EMPC_SIGNED(empc_laws, row, (i) * EMPC_LAW_GAIN_BITS, EMPC_LAW_GAIN_BITS)
#if EMPC_LAW_CONSTANT_BITS > 32
#define EMPC_LAW_CONSTANT(row) EMPC_LONG(empc_laws, row, EMPC_LAW_GAINS_END, EMPC_LAW_CONSTANT_BITS)
#else
#define EMPC_LAW_CONSTANT(row) EMPC_SIGNED(empc_laws, row, EMPC_LAW_GAINS_END, EMPC_LAW_CONSTANT_BITS)
#endif
#define EMPC_LAW_SHIFT(row) \
    EMPC_BITS(empc_laws, row, EMPC_LAW_GAINS_END + EMPC_LAW_CONSTANT_BITS, EMPC_LAW_SHIFT_BITS)
#else
#define EMPC_LAW_GAIN(row, i) EMPC_READ(empc_law_gains, row[i])
#define EMPC_LAW_CONSTANT(row) EMPC_READ(empc_law_constants, row)
#define EMPC_LAW_SHIFT(row) EMPC_READ(empc_law_shifts, row)
#endif

#ifdef EMPC_LINK_BITS
#define EMPC_PLANE_INDEX_BITS (32 - 2 * EMPC_LINK_BITS)
#define EMPC_PLANE_OF(row) EMPC_BITS(empc_nodes, row, 0, EMPC_PLANE_INDEX_BITS)
#define EMPC_LINK(row, side) \
    ((int32_t)EMPC_BITS(empc_nodes, row, EMPC_PLANE_INDEX_BITS + (side) * EMPC_LINK_BITS, EMPC_LINK_BITS) - EMPC_LINK_BIAS)
#else
#define EMPC_PLANE_OF(row) EMPC_READ(empc_node_planes, row)
#define EMPC_LINK(row, side) EMPC_READ(empc_node_links, row[side])
#endif

#ifndef EMPC_DUAL_MAC
/* The leaf that the words reach from `link`. Damaged tables cannot take more than `levels`. */
static int32_t empc_descend(int32_t link, int levels, const empc_word *words)
{
    for (; link >= 0 && levels > 0; --levels) {
        const size_t plane = (size_t)EMPC_PLANE_OF([link]);
        empc_plane_sum sum = (empc_plane_sum)EMPC_PLANE_CONSTANT([plane]);
#define EMPC_ADD_TERM(i) \
    sum += EMPC_PRODUCT(empc_plane_sum, empc_plane_product, EMPC_PLANE_GAIN([plane], i), words[i]);
        EMPC_EACH_PARAMETER(EMPC_ADD_TERM)
#undef EMPC_ADD_TERM
        if (sum >= 0) {
            EMPC_KEEP_BRANCH();
            link = EMPC_LINK([link], 1);
        } else {
            link = EMPC_LINK([link], 0);
        }
    }
    return link;
}
#endif

#ifdef EMPC_BLOCKS
/* With SSE2, one step tests the eight planes of a *block*, in two vectors of four lanes. For each
 * pair of parameters, a block has the two gains of each lane. A plane's sum is split, so that both
 * parts fit 32 bits: it is `left`, a constant plus the even pairs' terms, less `right`, a constant
 * less the odd pairs' terms. A plane that sends the words below sets its lane's bit of the
 * *pattern*, which chooses the block's exit: the next block, or a link less EMPC_NODE_COUNT.
 */
#include <emmintrin.h>

#define EMPC_PAIRS ((EMPC_PARAMETER_COUNT + 1) / 2)
#define EMPC_VECTOR(entry) _mm_load_si128((const __m128i *)(const void *)&(entry))

static EMPC_ALWAYS_INLINE size_t empc_four_signs(size_t block, int lane, const __m128i *pairs)
{
    __m128i left = EMPC_VECTOR(empc_block_constants[block][0][lane]);
    __m128i right = EMPC_VECTOR(empc_block_constants[block][1][lane]);

    for (int k = 0; k < EMPC_PAIRS; ++k) {
        __m128i *const part = k % 2 ? &right : &left;
        *part = _mm_add_epi32(*part, _mm_madd_epi16(EMPC_VECTOR(empc_block_gains[block][k][2 * lane]), pairs[k]));
    }
    return (size_t)(unsigned)_mm_movemask_ps(_mm_castsi128_ps(_mm_cmpgt_epi32(right, left)));
}

/* Moves on by one block. A walk that has its `end` idles in block 0: a branch would cost more. */
static EMPC_ALWAYS_INLINE size_t empc_next_block(size_t block, const __m128i *pairs, ptrdiff_t *end)
{
    const size_t pattern = empc_four_signs(block, 0, pairs) + 16 * empc_four_signs(block, 4, pairs);
    const __typeof__(empc_block_exits[0][0]) *exits = empc_block_exits[block];
    EMPC_HOLD(exits); /* so that only one addition waits for the pattern */
    const ptrdiff_t taken = exits[pattern];

    *end = taken < *end ? taken : *end;
    return (size_t)(taken > 0 ? taken : 0);
}

/* The trees start in blocks 1 and 2. Each is walked while the other waits for its sums. */
static EMPC_ALWAYS_INLINE void empc_pass_blocks(int32_t links[2], const empc_word *words)
{
    __m128i pairs[EMPC_PAIRS];
    size_t law = 1, status = 2;
    ptrdiff_t ends[2] = {0, 0};

    for (int k = 0; k < EMPC_PAIRS; ++k) {
        int32_t pair = 0;
        __builtin_memcpy(&pair, &words[2 * k], 2 * k + 1 < EMPC_PARAMETER_COUNT ? 4 : 2);
        pairs[k] = k % 2 ? _mm_sub_epi16(_mm_setzero_si128(), _mm_set1_epi32(pair)) : _mm_set1_epi32(pair);
    }
    for (int step = 0; step < EMPC_USUAL_STEPS; ++step) {
        law = empc_next_block(law, pairs, &ends[0]);
        status = empc_next_block(status, pairs, &ends[1]);
    }
    for (int step = 0; law && step <= EMPC_LAW_DEPTH; ++step) {
        law = empc_next_block(law, pairs, &ends[0]);
    }
    for (int step = 0; status && step <= EMPC_STATUS_DEPTH; ++step) {
        status = empc_next_block(status, pairs, &ends[1]);
    }
    links[0] = (int32_t)ends[0] + EMPC_NODE_COUNT;
    links[1] = (int32_t)ends[1] + EMPC_NODE_COUNT;
}
#endif

#ifndef EMPC_DUAL_MAC
/* Takes a link of the law tree, and one of the status tree, to their leaves. */
static EMPC_INLINE void empc_find_leaves(int32_t links[2], const empc_word *words)
{
#ifdef EMPC_BLOCKS
    empc_pass_blocks(links, words);
    if ((links[0] & links[1]) < 0) {
        return;
    }
#endif
    links[0] = empc_descend(links[0], EMPC_LAW_DEPTH, words);
    links[1] = empc_descend(links[1], EMPC_STATUS_DEPTH, words);
}
#else
/* The same for the Cortex-M4 and its like, whose SMLAD and SMLALD add two products of halfwords at
 * once. Counting the levels would then be a sixth of the work, so they are unrolled. */
#if !defined(__OPTIMIZE_SIZE__) && (defined(__clang__) || __GNUC__ >= 8)
#define EMPC_UNROLL _Pragma("GCC unroll 32")
#else
#define EMPC_UNROLL
#endif

typedef struct {
    const int16_t *gains;
    const __typeof__(empc_plane_constants[0]) *constants;
    uint32_t pairs[EMPC_PARAMETER_COUNT / 2]; /* of words */
    int16_t last_word;
} empc_pair_walk;

static EMPC_ALWAYS_INLINE empc_plane_sum empc_add_pair(empc_plane_sum sum, uint32_t gains, uint32_t words)
{
    int64_t wide = sum;
    int32_t narrow = (int32_t)sum;

    if (sizeof sum > 4) {
        __asm__("smlald %Q0, %R0, %1, %2" : "+r"(wide) : "r"(gains), "r"(words));
        return (empc_plane_sum)wide;
    }
    __asm__("smlad %0, %1, %2, %0" : "+r"(narrow) : "r"(gains), "r"(words));
    return narrow;
}

/* -1 if the plane sends the words below, and otherwise 0. */
static EMPC_ALWAYS_INLINE int32_t empc_side(const empc_pair_walk *walk, size_t plane)
{
    enum { PAIRS = EMPC_PARAMETER_COUNT / 2, IS_ODD = EMPC_PARAMETER_COUNT % 2 };
    const int16_t *row = walk->gains + plane * EMPC_PARAMETER_COUNT;
    empc_plane_sum sum = walk->constants[plane];

    EMPC_HOLD(row);
    row = (const int16_t *)__builtin_assume_aligned(row, IS_ODD ? 2 : 4);
#define EMPC_ADD_TERM(i) \
    if ((i) < PAIRS) { \
        uint32_t pair; \
        __builtin_memcpy(&pair, row + 2 * (i), sizeof pair); \
        sum = empc_add_pair(sum, pair, walk->pairs[(i) < PAIRS ? (i) : 0]); \
    }
    EMPC_EACH_PARAMETER(EMPC_ADD_TERM)
#undef EMPC_ADD_TERM
    sum += IS_ODD ? (empc_plane_sum)row[EMPC_PARAMETER_COUNT - 1] * walk->last_word : 0;
    return -(int32_t)(sum < 0);
}

/* A function of its own, so that the walks have all the registers. */
static EMPC_NEVER_INLINE void empc_find_leaves(int32_t links[2], const empc_word *words)
{
    empc_pair_walk walk = {empc_plane_gains[0], empc_plane_constants, {0}, words[EMPC_PARAMETER_COUNT - 1]};
#ifdef EMPC_LINK_BITS
    /* The links keep their bias until the end. */
    int32_t bias = EMPC_LINK_BIAS;
    uint32_t mask = UINT32_MAX >> 2 * EMPC_LINK_BITS;
    uintptr_t nodes = (uintptr_t)empc_nodes - 4 * EMPC_LINK_BIAS;
    EMPC_HOLD(mask);
    EMPC_HOLD(bias);
#else
    const int32_t bias = 0;
    const __typeof__(empc_node_planes[0]) *nodes = empc_node_planes;
    const __typeof__(empc_node_links[0][0]) *upper_links = &empc_node_links[0][1];
    EMPC_HOLD(upper_links);
#endif
    EMPC_HOLD(nodes);
    EMPC_HOLD(walk.gains);
    EMPC_HOLD(walk.constants);
    __builtin_memcpy(walk.pairs, words, sizeof walk.pairs);

    EMPC_UNROLL
    for (int tree = 0; tree < 2; ++tree) {
        int32_t link = links[tree] + bias;
        EMPC_UNROLL
        for (int level = 0; level < EMPC_LAW_DEPTH || level < EMPC_STATUS_DEPTH; ++level) {
            if (link < bias || level == (tree ? EMPC_STATUS_DEPTH : EMPC_LAW_DEPTH)) {
                break;
            }
#ifdef EMPC_LINK_BITS
            const uint32_t node = ((const uint32_t *)nodes)[link];
            link = (int32_t)(node << (empc_side(&walk, node & mask) & EMPC_LINK_BITS) >> (32 - EMPC_LINK_BITS));
            EMPC_HOLD(link);
#else
            const __typeof__(*upper_links) *upper = upper_links + 2 * link;
            EMPC_HOLD(upper);
            link = upper[empc_side(&walk, nodes[link])];
#endif
        }
        links[tree] = link - bias;
    }
}
#endif

static EMPC_INLINE int32_t empc_apply_law(size_t law, int output, const empc_word *words)
{
    empc_sum sum = (empc_sum)EMPC_LAW_CONSTANT([law][output]);
#define EMPC_ADD_TERM(i) \
    sum += EMPC_PRODUCT(empc_sum, empc_law_product, EMPC_LAW_GAIN([law][output], i), words[i]);
    EMPC_EACH_PARAMETER(EMPC_ADD_TERM)
#undef EMPC_ADD_TERM
    sum = empc_shift_down(sum, (uint_least8_t)EMPC_LAW_SHIFT([law][output]));
    sum = sum > EMPC_LARGEST_OUTPUT ? EMPC_LARGEST_OUTPUT : sum;
    return (int32_t)(sum < -EMPC_LARGEST_OUTPUT ? -EMPC_LARGEST_OUTPUT : sum);
}

/* For lanes within the input limit. The status tree is walked only if `status` is still EMPC_OK. */
static empc_status empc_run_within_limit(const int32_t *lanes, int32_t *outputs, empc_status status)
{
    const int32_t ok = -1 - (int32_t)EMPC_OK;
    int32_t links[2] = {EMPC_LAW_ROOT, status == EMPC_OK ? EMPC_STATUS_ROOT : ok};
    empc_word words[EMPC_PARAMETER_COUNT];
#ifdef EMPC_MIRROR_AXIS
    /* The control law is odd, so the tables hold only one half of it. */
    const int32_t mirror = -(int32_t)(lanes[EMPC_MIRROR_AXIS] < 0);
#define EMPC_MIRRORED(word) (((word) ^ mirror) - mirror)
#else
#define EMPC_MIRRORED(word) (word)
#endif

    for (int i = 0; i < EMPC_PARAMETER_COUNT; ++i) {
        words[i] = (empc_word)EMPC_MIRRORED(lanes[i]);
    }
    empc_find_leaves(links, words);
    for (int output = 0; output < EMPC_OUTPUT_COUNT; ++output) {
        outputs[output] = EMPC_MIRRORED(empc_apply_law((size_t)(uint32_t)(-1 - links[0]), output, words));
    }
    return status == EMPC_OK && links[1] != ok ? EMPC_INFEASIBLE : status;
}

static EMPC_NEVER_INLINE empc_status empc_run_saturated(const int32_t *lanes, int32_t *outputs)
{
    int32_t saturated[EMPC_PARAMETER_COUNT];

    for (int i = 0; i < EMPC_PARAMETER_COUNT; ++i) {
        saturated[i] = empc_saturate(lanes[i]);
    }
    return empc_run_within_limit(saturated, outputs, EMPC_OUT_OF_RANGE);
}

static empc_status empc_run(const int32_t *lanes, int32_t *outputs)
{
    for (int i = 0; i < EMPC_PARAMETER_COUNT; ++i) {
        if (lanes[i] > EMPC_LARGEST_INPUT || lanes[i] < -EMPC_LARGEST_INPUT) {
            return empc_run_saturated(lanes, outputs);
        }
    }
    return empc_run_within_limit(lanes, outputs, EMPC_OK);
}
#endif

/* Continues a CRC-32 over the low `bits` of an entry, a multiple of 16. It goes by the value, so
 * neither the order nor the width of the processor's bytes matters. */
static uint32_t empc_crc(uint32_t crc, uint64_t entry, int bits)
{
    for (; bits > 0; bits -= 16, entry >>= 16) {
        crc ^= (uint32_t)entry & 0xFFFFu;
        for (int bit = 0; bit < 16; ++bit) {
            crc = (crc >> 1) ^ ((crc & 1u) ? UINT32_C(0xEDB88320) : 0u);
        }
    }
    return crc;
}

/* The tables are volatile here so that the compiler reads them and cannot work the answer out. */
static int empc_tables_are_intact(void)
{
    uint32_t crc = UINT32_MAX;
#define EMPC_ADD_TABLE(table, type, bits) \
    for (size_t at = 0; at < sizeof table / sizeof(type); ++at) { \
        crc = empc_crc(crc, (uint64_t)EMPC_FETCH(table, ((const volatile type *)table)[at]), bits); \
    }
    EMPC_EACH_TABLE(EMPC_ADD_TABLE)
#ifdef EMPC_BLOCKS
    EMPC_EACH_BLOCK_TABLE(EMPC_ADD_TABLE)
    return (crc ^ UINT32_MAX) == EMPC_CRC_WITH_BLOCKS;
#else
    return (crc ^ UINT32_MAX) == EMPC_TABLE_CRC;
#endif
}
