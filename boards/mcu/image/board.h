/* What a chip's driver gives the image, and the parts of an Arm Cortex-M that drivers share. */

#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

#include "empc_link.h"

/* Starts the clock and the UART: 115,200 baud, 8 data bits, no parity, one stop bit. The driver
 * also defines empc_link_send. */
void board_start(void);

/* Sleeps until a byte comes. */
uint8_t board_receive(void);

#define REGISTER(address) (*(volatile uint32_t *)(address))

/* Interrupts stay masked, so no handler runs, but a pending one still ends WFI. */
#define NVIC_ISER(interrupt) REGISTER(0xE000E100u + 4u * ((interrupt) / 32u))
#define NVIC_ICPR(interrupt) REGISTER(0xE000E280u + 4u * ((interrupt) / 32u))

static inline void allow_waking_by(uint32_t interrupt)
{
    NVIC_ISER(interrupt) = 1u << interrupt % 32u;
}

static inline void sleep_until(uint32_t interrupt)
{
    __asm__ volatile("dsb\n\twfi" ::: "memory");
    NVIC_ICPR(interrupt) = 1u << interrupt % 32u;
}

#endif
