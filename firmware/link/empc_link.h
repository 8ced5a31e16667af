/* The device end of the serial link, which docs/serial-link.md specifies.
 *
 * The compiler's command line names the controller through the EMPC_BOUND_ macros.
 */

#ifndef EMPC_LINK_H
#define EMPC_LINK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include EMPC_BOUND_HEADER

#define EMPC_LINK_REQUEST_HEADER 3
#define EMPC_LINK_CRC_BYTES 4
#define EMPC_LINK_LANE_BYTES 4
#define EMPC_LINK_LONGEST_REQUEST \
    (EMPC_LINK_REQUEST_HEADER + EMPC_LINK_LANE_BYTES * EMPC_BOUND_PARAMETERS + EMPC_LINK_CRC_BYTES)

/* All zero after a reset. */
typedef struct {
    /* The frame so far. A longer one than fits is still counted, and its CRC kept. */
    uint8_t request[EMPC_LINK_LONGEST_REQUEST];
    size_t received;
    uint32_t crc;
    bool escaped;

    bool in_session;
    uint16_t last_number;
    uint8_t last_command;
    uint8_t last_payload[EMPC_LINK_LANE_BYTES * EMPC_BOUND_OUTPUTS + 1];
    size_t last_size;
} empc_link_state;

/* Takes one byte from the host. If that ends a request, sends the reply before it returns. */
void empc_link_receive(empc_link_state *link, uint8_t byte);

/* The program supplies this: it sends one byte to the host. */
void empc_link_send(uint8_t byte);

#endif
