#include "empc_link.h"

enum { FLAG = 0x7E, ESCAPE = 0x7D, ESCAPE_MASK = 0x20, REPLY_BIT = 0x80, VERSION = 1 };
enum { HELLO, EVALUATE, COMMAND_COUNT };
enum { DONE, UNKNOWN_COMMAND, WRONG_LENGTH, NO_SESSION };

#define SHORTEST_REQUEST (EMPC_LINK_REQUEST_HEADER + EMPC_LINK_CRC_BYTES)
#define INTACT_CRC UINT32_C(0x2144DF1C)

/* Continues zlib's CRC-32, which is 0 for no bytes. */
static uint32_t add_to_crc(uint32_t crc, uint8_t byte)
{
    crc = ~crc ^ byte;
    for (int bit = 0; bit < 8; ++bit) {
        crc = (crc >> 1) ^ ((crc & 1u) ? UINT32_C(0xEDB88320) : 0u);
    }
    return ~crc;
}

static int32_t get_lane(const uint8_t *bytes)
{
    uint32_t bits = 0;
    for (int i = EMPC_LINK_LANE_BYTES; i-- > 0;) {
        bits = bits << 8 | bytes[i];
    }
    return bits <= INT32_MAX ? (int32_t)bits : -1 - (int32_t)~bits;
}

static void put_lane(uint8_t *bytes, uint32_t bits)
{
    for (int i = 0; i < EMPC_LINK_LANE_BYTES; ++i) {
        bytes[i] = (uint8_t)(bits >> 8 * i);
    }
}

/* Returns the CRC, continued over the bytes. */
static uint32_t send_stuffed(uint32_t crc, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; ++i) {
        uint8_t byte = bytes[i];
        crc = add_to_crc(crc, byte);
        if (byte == FLAG || byte == ESCAPE) {
            empc_link_send(ESCAPE);
            byte ^= ESCAPE_MASK;
        }
        empc_link_send(byte);
    }
    return crc;
}

/* Refuses the request, or with DONE sends the last reply. */
static void reply(const empc_link_state *link, uint8_t outcome)
{
    const uint8_t command = outcome == DONE ? link->last_command : link->request[0];
    uint8_t header[8] = {(uint8_t)(command | REPLY_BIT), link->request[1], link->request[2], outcome};
    uint8_t trailer[EMPC_LINK_CRC_BYTES];

    put_lane(&header[4], EMPC_BOUND_DIGEST);
    empc_link_send(FLAG);
    const uint32_t crc = send_stuffed(0, header, sizeof header);
    put_lane(trailer, send_stuffed(crc, link->last_payload, outcome == DONE ? link->last_size : 0));
    send_stuffed(0, trailer, sizeof trailer);
    empc_link_send(FLAG);
}

static void greet(empc_link_state *link)
{
    const uint8_t payload[] = {
        VERSION, EMPC_BOUND_PARAMETERS, EMPC_BOUND_OUTPUTS, (1 << COMMAND_COUNT) - 1, 0};

    for (size_t i = 0; i < sizeof payload; ++i) {
        link->last_payload[i] = payload[i];
    }
    link->last_size = sizeof payload;
    link->in_session = true;
}

static void evaluate(empc_link_state *link)
{
    int32_t lanes[EMPC_BOUND_PARAMETERS], outputs[EMPC_BOUND_OUTPUTS];

    for (int i = 0; i < EMPC_BOUND_PARAMETERS; ++i) {
        lanes[i] = get_lane(&link->request[EMPC_LINK_REQUEST_HEADER + EMPC_LINK_LANE_BYTES * i]);
    }
    link->last_size = sizeof link->last_payload;
    link->last_payload[link->last_size - 1] = (uint8_t)EMPC_BOUND_EVALUATE(lanes, outputs);
    for (int j = 0; j < EMPC_BOUND_OUTPUTS; ++j) {
        put_lane(&link->last_payload[EMPC_LINK_LANE_BYTES * j], (uint32_t)outputs[j]);
    }
}

/* Returns the outcome of an intact request. */
static uint8_t serve(empc_link_state *link)
{
    const uint8_t command = link->request[0];
    const uint16_t number = (uint16_t)(link->request[1] | (unsigned)link->request[2] << 8);

    if (command >= COMMAND_COUNT) {
        return UNKNOWN_COMMAND;
    }
    if (link->received != (command == HELLO ? SHORTEST_REQUEST : sizeof link->request)) {
        return WRONG_LENGTH;
    }
    if (command == HELLO) {
        greet(link);
    } else if (!link->in_session) {
        return NO_SESSION;
    } else if (number == link->last_number) {
        return DONE;
    } else {
        evaluate(link);
    }
    link->last_number = number;
    link->last_command = command;
    return DONE;
}

void empc_link_receive(empc_link_state *link, uint8_t byte)
{
    if (byte == FLAG) {
        if (link->received >= SHORTEST_REQUEST && link->crc == INTACT_CRC &&
            link->request[0] < REPLY_BIT) {
            reply(link, serve(link));
        }
        link->received = 0;
        link->crc = 0;
        link->escaped = false;
    } else if (byte == ESCAPE && !link->escaped) {
        link->escaped = true;
    } else {
        if (link->escaped) {
            byte ^= ESCAPE_MASK;
        }
        link->escaped = false;
        link->crc = add_to_crc(link->crc, byte);
        if (link->received < sizeof link->request) {
            link->request[link->received] = byte;
        }
        if (link->received <= sizeof link->request) {
            ++link->received;
        }
    }
}
