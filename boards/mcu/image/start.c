/* From reset to the serial link, on any Arm Cortex-M. */

#include "board.h"

/* image.ld places these. */
extern uint32_t stack_end[], data_start[], data_end[], bss_end[];
extern const uint32_t data_in_flash[];

static empc_link_state link;

/* The host then gets no reply, which is better than a wrong one. */
static void halt(void)
{
    for (;;) {
    }
}

void start(void)
{
    const uint32_t *initial = data_in_flash;
    volatile uint32_t *word = data_start;

    __asm__ volatile("cpsid i");
    while ((uintptr_t)word < (uintptr_t)data_end) {
        *word++ = *initial++;
    }
    while ((uintptr_t)word < (uintptr_t)bss_end) {
        *word++ = 0;
    }
    if (!EMPC_BOUND_SELF_TEST()) {
        halt();
    }
    board_start();
    for (;;) {
        empc_link_receive(&link, board_receive());
    }
}

/* With interrupts masked, only NMI and HardFault can be taken. */
__attribute__((used, section(".vectors"))) static const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors = {stack_end, {start, halt, halt, halt, halt, halt}};
